package specmember

import "github.com/keygrove/keygrove/internal/testkit/vectors"

const (
	second       = 1_000_000
	maxStaleness = 30 * second
)

// A follower is a member over time, as "When a member may seal" describes it.
type follower struct {
	*member
	held     vectors.Outcome
	contexts map[uint64]vectors.Hex // of the epochs held
	obtained int64
	state    vectors.State

	anchor struct{ own, coordinator int64 }
	latest int64 // the time in the last head or welcome

	request   vectors.Request
	asked     int64
	meanwhile []vectors.Hex
}

func (f *follower) step(m vectors.Moment) vectors.State {
	switch {
	case m.Request.Bytes != "":
		f.request, f.asked, f.meanwhile = m.Request, m.At, nil
	case m.Answer != "":
		if !accepts(func() { f.answered(f.answer(f.request, m.Answer), m.At) }) && f.has("takes a bad answer for removal") {
			f.state.Out = true
		}
	case m.Heard != "":
		f.meanwhile = append(f.meanwhile, m.Heard)
		f.hear(m.Heard, m.At)
	}
	if f.state.Out {
		return vectors.State{Out: true}
	}
	f.state.Epoch, f.state.Context = f.held.Key.Epoch, f.held.Key.Context
	f.state.Seals = f.state.Epoch > 0 && (f.has("seals while it is out of step") || f.state.InStep) &&
		(f.has("seals when it is not fresh") || m.At-f.state.Confirmed < maxStaleness)
	return f.state
}

func (f *follower) adopt(next vectors.Outcome, now int64) {
	if next.Key != f.held.Key {
		f.obtained = now
	}
	f.held, f.contexts[next.Key.Epoch] = next, next.Key.Context
}

func (f *follower) answered(a vectors.Outcome, now int64) {
	switch {
	case a.Result == vectors.Refused:
		f.state.Out = a.Reason == 2 && !f.has("goes on after reason 2") ||
			a.Reason == 1 && f.has("takes reason 1 for removal") || a.Reason > 2 && f.has("takes a refused epoch for removal")
		if f.has("is confirmed by a refusal") {
			f.state.Confirmed = f.asked
		}
	case f.request.Wanted != 0:
		if f.has("is confirmed by a past epoch's key") {
			f.state.Confirmed = f.asked
		}
	case a.Key.Epoch < f.held.Key.Epoch && f.has("ignores a welcome to a lower epoch"):
	default:
		f.welcomed(a, now)
	}
}

func (f *follower) welcomed(w vectors.Outcome, now int64) {
	if known := f.request.Known; w.Key.Epoch < known.Epoch && !f.has("reports no fork for a lower epoch") ||
		w.Key.Epoch == known.Epoch && w.Key.Context != known.Context && !f.has("reports no fork for another context") ||
		w.Forked && !f.has("ignores forked") || w.Recovered && f.has("takes recovered for a fork") {
		f.state.Forks++
	}
	f.adopt(w, now)
	f.state.InStep, f.state.Confirmed = true, f.asked
	if f.has("is confirmed as of when the welcome came") {
		f.state.Confirmed = now
	}
	if f.anchor.own == 0 || !f.has("keeps its first anchor") {
		f.anchor.own, f.anchor.coordinator = f.asked, w.Head.Time
	}
	switch {
	case f.has("takes a head from before its welcome"):
	case f.has("ignores heads after a welcome from a clock that went back"):
		f.latest = max(f.latest, w.Head.Time)
	default:
		f.latest = w.Head.Time
	}
	if !f.has("forgets what it heard while it asked") {
		for _, message := range f.meanwhile {
			f.hear(message, now)
		}
	}
}

func (f *follower) hear(message vectors.Hex, now int64) {
	if accepts(func() { f.hearHead(f.head(message).Head, now) }) {
		return
	}
	accepts(func() {
		switch next := f.follow(f.held, f.event(message)); next.Result {
		case vectors.OK:
			if f.adopt(next, now); f.has("is confirmed by a rekey event") {
				f.state.Confirmed = now
			}
		case vectors.Old:
		default:
			f.state.InStep = f.has("stays in step after the result "+string(next.Result)) && f.state.InStep
			f.state.Out = next.Result == vectors.Excluded && f.has("takes exclusion for removal")
		}
	})
}

func (f *follower) hearHead(h vectors.Head, now int64) {
	if h.Time < f.latest && !f.has("takes a head that is older than the last") || h.Time == f.latest && !f.has("takes a head as old as the last") {
		return
	}
	f.latest = h.Time
	made := f.anchor.own + h.Time - f.anchor.coordinator
	if made > now && !f.has("places a head in the future") {
		if made = now; !f.has("does not move its anchor for a head from the future") {
			f.anchor.own, f.anchor.coordinator = now, h.Time
		}
	}
	context, held := f.contexts[h.Epoch]
	epoch, contradicts := f.held.Key.Epoch, held && context != h.Context
	switch {
	case h.Epoch > epoch && !f.has("is confirmed by a head of a later epoch"),
		h.Epoch == epoch && contradicts && !f.has("does not check a head's context"),
		h.Epoch < epoch && contradicts && !f.has("does not check the context of an earlier epoch's head"),
		h.Epoch < epoch && made > f.obtained+second && !f.has("is confirmed by any head of an earlier epoch"),
		h.Epoch < epoch && f.has("allows no head to be overtaken"):
		f.state.InStep = false
	case f.has("is confirmed as of when a head came"):
		f.state.Confirmed = now
	default:
		f.state.Confirmed = made
	}
}
