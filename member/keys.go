package member

import (
	"slices"

	"github.com/keygrove/keygrove/rekey"
)

// keys are the epoch keys that were learned last. After a fork they may hold two for
// one epoch, so that data from the lost history still opens for a while.
type keys struct {
	limit int
	held  []rekey.EpochKey
	// beforeFork counts the first keys, which were learned before a fork.
	beforeFork int
}

func (k *keys) add(key rekey.EpochKey) {
	if i := k.index(key.Position); i >= 0 {
		k.drop(i)
	} else if len(k.held) == k.limit {
		k.drop(0)
	}
	k.held = append(slices.Grow(k.held, k.limit-len(k.held)), key)
}

func (k *keys) drop(i int) {
	k.held = slices.Delete(k.held, i, i+1) // in place, so the secret is overwritten
	if i < k.beforeFork {
		k.beforeFork--
	}
}

// find prefers the key that was learned last.
func (k *keys) find(matches func(rekey.Position) bool) (rekey.EpochKey, bool) {
	for i := range slices.Backward(k.held) {
		if matches(k.held[i].Position) {
			return k.held[i], true
		}
	}
	return rekey.EpochKey{}, false
}

func (k *keys) index(p rekey.Position) int {
	return slices.IndexFunc(k.held, func(held rekey.EpochKey) bool { return held.Position == p })
}

func (k *keys) has(p rekey.Position) bool { return k.index(p) >= 0 }

func (k *keys) markFork() { k.beforeFork = len(k.held) }

func (k *keys) isBeforeFork(p rekey.Position) bool { return k.has(p) && k.index(p) < k.beforeFork }

func (k *keys) forget() {
	clear(k.held)
	k.held, k.beforeFork = nil, 0
}
