package simulate

import (
	"encoding/binary"
	"iter"
	"math/rand/v2"

	"github.com/keygrove/keygrove/tree"
)

const (
	lightest = tree.One / 10
	heaviest = tree.One * 9 / 10
)

// Event is a join or a leave.
type Event struct {
	Join   bool
	Member int         // counts from 0 in order of arrival
	Weight tree.Weight // of a join only
}

// Traffic yields the events of one run of a valid Config; runs count from 0.
// The first c.Members are the joins of the founders, whom Run puts in a Huffman
// tree at no cost. After them leaves and joins alternate.
func (c Config) Traffic(run int) iter.Seq[Event] {
	return func(yield func(Event) bool) {
		g := newGroup(c.Members, c.Seed, run)
		seated := make([]int, c.Members)
		for member, w := range g.weights {
			seated[member] = member
			if !yield(Event{Join: true, Member: member, Weight: w}) {
				return
			}
		}
		for i := range c.Changes {
			seat := g.replaceOne()
			leave := Event{Member: seated[seat]}
			seated[seat] = c.Members + i
			if !yield(leave) || !yield(Event{Join: true, Member: seated[seat], Weight: g.weights[seat]}) {
				return
			}
		}
	}
}

// group is a fixed number of seats. A newcomer takes that of the last leaver.
type group struct {
	random  *rand.Rand
	weights []tree.Weight // by seat
}

func newGroup(members int, seed uint64, run int) *group {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	binary.BigEndian.PutUint64(key[8:], uint64(run))
	g := &group{random: rand.New(rand.NewChaCha8(key)), weights: make([]tree.Weight, members)} //nolint:gosec // A simulation must be repeatable.
	for seat := range g.weights {
		g.weights[seat] = g.drawWeight()
	}
	return g
}

func (g *group) drawWeight() tree.Weight {
	return lightest + tree.Weight(g.random.Int64N(int64(heaviest-lightest+1)))
}

// replaceOne draws a seat in proportion to its weight, by rejection, and gives
// it a newcomer's weight.
func (g *group) replaceOne() (seat int) {
	for {
		seat = g.random.IntN(len(g.weights))
		if tree.Weight(g.random.Int64N(int64(heaviest))) < g.weights[seat] {
			g.weights[seat] = g.drawWeight()
			return seat
		}
	}
}
