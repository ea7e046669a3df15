package member

import (
	"time"

	"github.com/keygrove/keygrove/rekey"
)

// maxHeadDelay is how long a head may take to arrive. A rekey event can overtake it in that
// time. A head of an earlier epoch that is older still means that the log went back.
const maxHeadDelay = time.Second

// A notice is a rekey event or a head, whose signature has been checked.
type notice struct {
	rekey.Position
	event    *rekey.Event // nil for a head
	headTime time.Time
}

// A welcome is a coordinator's answer, with the time of the request and the position held then.
type welcome struct {
	*rekey.Welcome
	asked time.Time
	known rekey.Position
}

// A tracker is what a member knows of its group. It does no I/O and reads no clock.
type tracker struct {
	key      rekey.EpochKey
	path     rekey.Path
	obtained time.Time // when the member got key
	past     keys
	// since is the first epoch that the member may fetch.
	since uint64

	announce  func(Update)
	announced uint64 // the last epoch

	// latest is the highest epoch known to exist.
	latest uint64
	// latestAnswered is the highest that an answer has named since a welcome was asked for.
	latestAnswered uint64
	// disputed says that a signed message does not fit the member's history.
	disputed bool
	// lossKnown says that the log has lost its tail at some time.
	lossKnown bool
	// welcomed is when the last welcome was asked for, and its epoch.
	welcomed struct {
		asked time.Time
		epoch uint64
	}

	// confirmed is the last time, by the member's clock, when it had missed nothing.
	confirmed time.Time
	// anchor is the time of the last welcome on both clocks, which the request's nonce ties
	// together. A head's age is measured from it, since an attacker could delay heads.
	anchor   struct{ member, coordinator time.Time }
	lastHead time.Time
}

// inStep reports whether the member knows of no later epoch, and of no other history.
func (t *tracker) inStep() bool { return t.latest <= t.key.Epoch && !t.disputed }

func (t *tracker) staleness(now time.Time) time.Duration { return since(t.confirmed, now) }

// since reads both clocks, because the monotonic one stops while a machine sleeps.
func since(then, now time.Time) time.Duration {
	return max(now.Sub(then), now.Round(0).Sub(then.Round(0)))
}

func (t *tracker) find(matches func(rekey.Position) bool) (rekey.EpochKey, bool) {
	if t.key.Epoch > 0 && matches(t.key.Position) {
		return t.key, true
	}
	return t.past.find(matches)
}

// matchEpoch matches an epoch of the present history.
func (t *tracker) matchEpoch(epoch uint64) func(rekey.Position) bool {
	return func(p rekey.Position) bool {
		return p.Epoch == epoch && (p == t.key.Position || !t.past.isBeforeFork(p))
	}
}

func (t *tracker) knows(p rekey.Position) bool { return p == t.key.Position || t.past.has(p) }

func (t *tracker) contradicts(p rekey.Position) bool {
	_, sameEpoch := t.find(t.matchEpoch(p.Epoch))
	return sameEpoch && !t.knows(p)
}

// welcome replaces the state. The caller must then pass to hear, again, each notice that
// arrived after the request.
func (t *tracker) welcome(w welcome, now time.Time) {
	// The coordinator has checked the key that was held at the time of asking, and no later one.
	followedLostHistory := t.key.Position != w.known && t.disputed && !t.knows(w.Key.Position)
	forked := w.Forked || w.Key.Epoch < w.known.Epoch || t.contradicts(w.Key.Position) || followedLostHistory
	t.adopt(w.Key, w.Path, forked, now)
	t.since, t.lossKnown = w.Since, t.lossKnown || forked || w.Recovered
	t.welcomed.asked, t.welcomed.epoch = w.asked, w.Key.Epoch
	t.latest, t.disputed = max(w.Key.Epoch, t.latestAnswered), false
	t.confirmed, t.lastHead = w.asked, w.Head.Time
	t.anchor.member, t.anchor.coordinator = w.asked, w.Head.Time
}

// fetched keeps the keys that came with an epoch that was asked for by its number.
func (t *tracker) fetched(w welcome) {
	t.compare(w.Head.Position, w.known)
	if w.Forked && w.known == t.key.Position {
		t.disputed = true
	}
	t.since, t.lossKnown = w.Since, t.lossKnown || w.Forked || w.Recovered
	for _, key := range w.Others {
		t.past.add(key)
	}
	t.past.add(w.Key)
}

// compare checks the head of a fresh answer against the member's history. Known is the
// position that the member held when it asked.
func (t *tracker) compare(head, known rekey.Position) {
	t.latest, t.latestAnswered = max(t.latest, head.Epoch), max(t.latestAnswered, head.Epoch)
	if t.contradicts(head) || head.Epoch < known.Epoch {
		t.disputed, t.lossKnown = true, true
	}
}

// markRemoved stops sealing, once a coordinator has answered "not a member".
func (t *tracker) markRemoved() { t.latest = max(t.latest, t.key.Epoch+1) }

func (t *tracker) adopt(key rekey.EpochKey, path rekey.Path, forked bool, now time.Time) {
	if forked || key.Epoch > t.announced {
		t.announced = key.Epoch
		t.announce(Update{Epoch: key.Epoch, Context: key.Context, Forked: forked})
	}
	if key.Position != t.key.Position {
		if t.key.Epoch > 0 {
			t.past.add(t.key)
		}
		t.obtained = now
	}
	if forked {
		t.past.markFork()
	}
	clear(t.path)
	t.key, t.path = key, path
}

func (t *tracker) hear(n notice, now time.Time) {
	if n.event != nil {
		t.hearRekey(n, now)
	} else {
		t.hearHead(n, now)
	}
}

func (t *tracker) hearRekey(n notice, now time.Time) {
	t.latest = max(t.latest, n.Epoch)
	switch {
	case n.Epoch != t.key.Epoch+1: // a replay, or past a gap
		t.disputed = t.disputed || t.contradicts(n.Position)
	case n.event.Previous != t.key.Context:
		t.disputed = true
	default:
		// A member that cannot climb was removed or refreshed, and is now out of step.
		if path, secret, err := t.path.Climb(n.event, n.Context); err == nil {
			t.adopt(rekey.EpochKey{Position: n.Position, Secret: secret}, path, false, now)
		}
	}
}

func (t *tracker) hearHead(n notice, now time.Time) {
	if !n.headTime.After(t.lastHead) {
		return // a replay
	}
	t.lastHead = n.headTime
	age := since(t.anchor.member, now) - n.headTime.Sub(t.anchor.coordinator)
	if age < 0 {
		// The coordinator's clock has run ahead. Move the anchor, or later heads could be delayed
		// by that much unnoticed.
		age, t.anchor.member, t.anchor.coordinator = 0, now, n.headTime
	}
	asOf := now.Add(-age)
	switch {
	case n.Epoch > t.key.Epoch:
		t.latest = max(t.latest, n.Epoch)
	case t.contradicts(n.Position), n.Epoch < t.key.Epoch && asOf.Sub(t.obtained) > maxHeadDelay:
		t.disputed = true
	default:
		t.confirmed = asOf
	}
}

func (t *tracker) forget() {
	clear(t.path)
	t.key.Secret, t.path = rekey.Secret{}, nil
	t.past.forget()
}
