package ledgertest

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/tree"
)

// Traffic is a seeded source of events that one group will apply. It favours the
// hard cases: members who leave soon, members who rejoin at once, and a group that
// shrinks to one member or none and fills again.
type Traffic struct {
	// Members are those in the group after the last event, oldest first.
	Members []string
	// BackwardSecrecy is the setting after the last event.
	BackwardSecrecy bool

	random     *rand.Rand
	algorithm  events.Algorithm
	switches   bool
	configured bool
	target     int      // the size that the group is heading for
	departed   []string // oldest first
}

const largestGroup = 24

// NewTraffic returns Traffic whose first event configures the group. With no
// algorithm, both settings keep changing.
func NewTraffic(seed uint64, algorithm events.Algorithm, backwardSecrecy bool) *Traffic {
	return &Traffic{
		BackwardSecrecy: backwardSecrecy,
		random:          rand.New(rand.NewPCG(seed, 0)),
		algorithm:       algorithm,
		switches:        algorithm == "",
	}
}

// Next returns the next event.
func (t *Traffic) Next() events.Event {
	empty := len(t.Members) == 0
	if len(t.Members) == t.target {
		t.target = pick(t.random, []int{0, 0, 1, 2, 5, largestGroup / 2, largestGroup})
	}
	switch roll := t.random.IntN(100); {
	case !t.configured, t.switches && (roll < 6 || empty && roll < 60):
		return t.configure()
	case empty:
		return t.join()
	case roll < 12:
		return events.Event{Op: events.OpRotate}
	case roll < 22:
		return events.Event{Op: events.OpRefresh, Member: pick(t.random, t.Members)}
	case roll < 26:
		return events.Event{Op: events.OpReweigh, Member: pick(t.random, t.Members), Weight: t.weight()}
	case (roll < 88) == (len(t.Members) < t.target):
		return t.join()
	}
	return t.leave()
}

func (t *Traffic) configure() events.Event {
	if t.switches {
		if t.configured && len(t.Members) == 0 {
			t.BackwardSecrecy = !t.BackwardSecrecy
		}
		t.algorithm = events.Algorithm(pick(t.random, slices.DeleteFunc(tree.Algorithms(), func(a tree.Algorithm) bool {
			return a == tree.Reshape && !t.BackwardSecrecy
		})))
	}
	t.configured = true
	return events.Event{Op: events.OpConfigure, Settings: events.Settings{Algorithm: t.algorithm, BackwardSecrecy: new(t.BackwardSecrecy)}}
}

func (t *Traffic) join() events.Event {
	name := fmt.Sprintf("m%d", len(t.Members)+len(t.departed))
	if last := len(t.departed) - 1; last >= 0 && t.random.IntN(2) == 0 {
		name, t.departed = t.departed[last], t.departed[:last]
	}
	t.Members = append(t.Members, name)
	return events.Event{Op: events.OpJoin, Member: name, Weight: t.weight()}
}

func (t *Traffic) leave() events.Event {
	i := len(t.Members) - 1
	if t.random.IntN(3) > 0 {
		i = t.random.IntN(len(t.Members))
	}
	name := t.Members[i]
	t.Members, t.departed = slices.Delete(t.Members, i, i+1), append(t.departed, name)
	return events.Event{Op: events.OpLeave, Member: name}
}

func (t *Traffic) weight() events.Weight {
	return 1 + events.Weight(t.random.IntN(int(events.MaxWeight)))
}

func pick[T any](random *rand.Rand, items []T) T { return items[random.IntN(len(items))] }
