package simulate

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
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

// Rows yields the first run's traffic as the rows of a trace, without times. The first
// c.Members are the joins of the initial members, whom Run puts in a Huffman tree at no
// cost. After them leaves and joins alternate. Members are named m1, m2 and so on.
func (c Config) Rows(yield func(trace.Row, error) bool) {
	emit := func(op events.Op, member int, weight tree.Weight) bool {
		e := events.Event{Op: op, Member: "m" + strconv.Itoa(member+1), Weight: events.Weight(weight)}
		return yield(trace.Row{Message: events.Message{Group: "simulated", Event: e}}, nil)
	}
	g, memberAt := newGroup(c.Members, c.Seed, 0), make([]int, c.Members)
	for slot, weight := range g.weights {
		if memberAt[slot] = slot; !emit(events.OpJoin, slot, weight) {
			return
		}
	}
	for i := range c.Changes {
		slot := g.replaceOne()
		if !emit(events.OpLeave, memberAt[slot], 0) || !emit(events.OpJoin, c.Members+i, g.weights[slot]) {
			return
		}
		memberAt[slot] = c.Members + i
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
