package rekey_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
)

// checkAgreement fails unless each rekey event takes exactly the members who stay to
// the path and key that a welcome would give them.
func checkAgreement(epochs []epoch) error {
	var last epoch
	for _, e := range epochs {
		if e.event.Previous != last.key.Context || e.key.Epoch != last.key.Epoch+1 {
			return fmt.Errorf("epoch %d does not follow epoch %d", e.key.Epoch, last.key.Epoch)
		}
		for stay, path := range e.paths {
			if root := path[len(path)-1]; rekey.EpochSecret(root.Secret, e.key.Context) != e.key.Secret {
				return fmt.Errorf("epoch %d: %s is welcomed with another key", e.key.Epoch, stay.name)
			}
		}
		for stay, path := range last.paths {
			next, secret, err := path.Climb(e.event, e.key.Context)
			want, stays := e.paths[stay]
			if stays && (err != nil || secret != e.key.Secret || !slices.Equal(next, want)) {
				return errors.Join(fmt.Errorf("epoch %d: %s does not climb to the key", e.key.Epoch, stay.name), err)
			}
			if !stays && !errors.Is(err, rekey.ErrExcluded) {
				return errors.Join(fmt.Errorf("epoch %d: %s is not told that it is out", e.key.Epoch, stay.name), err)
			}
		}
		last = e
	}
	return nil
}

func (h *history) check() error {
	return errors.Join(checkAgreement(h.epochs), checkSecrecy(h.epochs), checkMasks(h.epochs))
}

// inEveryMode runs a test for each algorithm, with and without backward secrecy.
func inEveryMode(t *testing.T, test func(t *testing.T, a events.Algorithm, backwardSecrecy bool)) {
	for _, a := range tree.Algorithms() {
		t.Run(string(a), func(t *testing.T) { test(t, events.Algorithm(a), true) })
		if a != tree.Reshape {
			t.Run(string(a)+" with grafts", func(t *testing.T) { test(t, events.Algorithm(a), false) })
		}
	}
}

func TestOnlyAndAllMembersHoldEachEpochsKey(t *testing.T) {
	test := func(t *testing.T, a events.Algorithm, backwardSecrecy bool) {
		for _, largestBatch := range []int{1, 2, 3, 8, 40} {
			for i := range *histories {
				seed := uint64(100*i + largestBatch)
				h, traffic, random := newHistory(t, seed), ledgertest.NewTraffic(seed, a, backwardSecrecy), rand.New(rand.NewPCG(seed, 1))
				for range 60 {
					batch := make([]events.Event, 1+random.IntN(largestBatch))
					for i := range batch {
						batch[i] = traffic.Next()
					}
					if h.commit(batch...); random.IntN(20) == 0 {
						h.log.Install(false)
					}
				}
				if err := h.check(); err != nil {
					t.Fatalf("seed %d: %v", seed, err)
				}
			}
		}
	}
	inEveryMode(t, test)
	t.Run("changing settings", func(t *testing.T) { test(t, "", true) })
}

// Reshape merges parked joiners only in groups larger than random traffic makes.
func TestKeysHoldWhileReshapeCarries(t *testing.T) {
	h, random := newHistory(t, 1), rand.New(rand.NewPCG(1, 1))
	h.commit(configure(events.Reshape, true))
	carried := false
	for members := 0; members < 600; {
		batch := make([]events.Event, 1+random.IntN(40))
		for i := range batch {
			batch[i] = join(fmt.Sprint("m", members))
			members++
		}
		h.commit(batch...)
		nodes := h.epochs[len(h.epochs)-1].event.Nodes
		carried = carried || len(nodes) > len(batch)
	}
	h.commit(leave("m1"), leave("m599"), refresh("m300"))
	must(t, h.check())
	if !carried {
		t.Error("no join replaced an older key")
	}
}

func TestSecrecyCheckFailsWhenAKeyReplacementIsLeftOut(t *testing.T) {
	inEveryMode(t, func(t *testing.T, a events.Algorithm, backwardSecrecy bool) {
		changes := []events.Event{leave("m3"), refresh("m3")}
		if backwardSecrecy && a != events.Reshape { // otherwise this join replaces no key
			changes = append(changes, join("newcomer"))
		}
		for _, change := range changes {
			omitted := 0
			for ; ; omitted++ {
				h := crowd(t, a, backwardSecrecy)
				if !commitWithout(h, change, omitted) {
					break
				}
				if checkSecrecy(h.epochs) == nil {
					t.Errorf("%s: keeping replaced key %d went unnoticed", change.Op, omitted)
				}
			}
			if omitted == 0 {
				t.Errorf("%s replaced no key", change.Op)
			}
		}
	})
}

// crowd returns a history in which m0 to m19 have joined.
func crowd(t *testing.T, a events.Algorithm, backwardSecrecy bool) *history {
	h := newHistory(t, 1)
	batch := []events.Event{configure(a, backwardSecrecy)}
	for i := range 20 {
		batch = append(batch, join(fmt.Sprint("m", i)))
	}
	h.commit(batch...)
	return h
}

// commitWithout commits a change but keeps the nth of the keys that it replaces. It
// reports whether there were that many.
func commitWithout(h *history, change events.Event, n int) (kept bool) {
	g := h.log.Ledger.State().Group(group)
	before := map[tree.Ref]rekey.Secret{}
	for stay, path := range h.epochs[len(h.epochs)-1].paths {
		member, _ := g.Member(stay.name)
		for i, node := 0, member.Leaf; node != tree.None; i, node = i+1, g.Tree.Parent(node) {
			before[node] = path[i].Secret
		}
	}
	h.tamper = func(r ledger.Rekey, sender *rekey.Sender) {
		replaced := slices.DeleteFunc(slices.Clone(r.Nodes), func(node tree.Ref) bool { return before[node] == rekey.Secret{} })
		if kept = n < len(replaced); kept {
			sender.KeepKey(replaced[n], before[replaced[n]])
		}
	}
	h.commit(change)
	return kept
}

// The exemption for later joiners is needed, and the check sees backwards as well.
func TestAGraftedJoinerCanReadBack(t *testing.T) {
	h := crowd(t, events.Balanced, false)
	h.commit(join("newcomer"))
	known := knowledge{}.pool(h.epochs, func(stay tenure) bool { return stay.name == "newcomer" }).close(inferences(h.epochs))
	if !known[h.epochs[0].key.Secret] {
		t.Error("the joiner cannot derive the epoch before its own")
	}
}
