package simulate

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
	"github.com/keygrove/keygrove/tree"
)

const (
	minWeight = tree.One / 10
	maxWeight = tree.One * 9 / 10
)

// Event is a join or a leave.
type Event struct {
	Join   bool
	Member int         // counts from 0 in order of arrival
	Weight tree.Weight // of a join only
}

// Traffic yields the events of one run of a valid Config; runs count from 0.
// The first c.Members are the joins of the initial members, whom Run puts in a Huffman
// tree at no cost. After them leaves and joins alternate.
func (c Config) Traffic(run int) iter.Seq[Event] {
	return func(yield func(Event) bool) {
		g := newGroup(c.Members, c.Seed, run)
		memberAt := make([]int, c.Members)
		for member, w := range g.weights {
			memberAt[member] = member
			if !yield(Event{Join: true, Member: member, Weight: w}) {
				return
			}
		}
		for i := range c.Changes {
			slot := g.replaceOne()
			leave := Event{Member: memberAt[slot]}
			memberAt[slot] = c.Members + i
			if !yield(leave) || !yield(Event{Join: true, Member: memberAt[slot], Weight: g.weights[slot]}) {
				return
			}
		}
	}
}

// A group has a fixed number of slots. A newcomer takes that of the member who just left.
type group struct {
	random  *rand.Rand
	weights []tree.Weight // by slot
}

func newGroup(members int, seed uint64, run int) *group {
	var key [32]byte
	binary.BigEndian.PutUint64(key[:], seed)
	binary.BigEndian.PutUint64(key[8:], uint64(run))
	g := &group{random: rand.New(rand.NewChaCha8(key)), weights: make([]tree.Weight, members)} //nolint:gosec // A simulation must be repeatable.
	for slot := range g.weights {
		g.weights[slot] = g.drawWeight()
	}
	return g
}

func (g *group) drawWeight() tree.Weight {
	return minWeight + tree.Weight(g.random.Int64N(int64(maxWeight-minWeight+1)))
}

// replaceOne draws a slot in proportion to its weight, by rejection sampling, and gives
// it a newcomer's weight.
func (g *group) replaceOne() (slot int) {
	for {
		slot = g.random.IntN(len(g.weights))
		if tree.Weight(g.random.Int64N(int64(maxWeight))) < g.weights[slot] {
			g.weights[slot] = g.drawWeight()
			return slot
		}
	}
}

// Rows yields the first run's traffic as the rows of a trace, without times.
func (c Config) Rows(yield func(trace.Row, error) bool) {
	row := trace.Row{Message: events.Message{Group: "simulated"}}
	for e := range c.Traffic(0) {
		row.Event = events.Event{Op: events.OpLeave, Member: "m" + strconv.Itoa(e.Member+1)}
		if e.Join {
			row.Event.Op, row.Event.Weight = events.OpJoin, events.Weight(e.Weight)
		}
		if !yield(row, nil) {
			return
		}
	}
}

// WriteTrace writes the rows a second apart, so that batch windows can be tried on the file.
func (c Config) WriteTrace(ctx context.Context, w io.Writer) error {
	out := trace.NewWriter(w)
	now := time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)
	for row, err := range c.Rows {
		row.Time, now = now, now.Add(time.Second)
		if err := errors.Join(err, ctx.Err(), out.Write(row)); err != nil {
			return err
		}
	}
	return out.Flush()
}
