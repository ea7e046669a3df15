package rekey_test

import (
	"time"

	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/tree"
)

// A timeline takes times in seconds. The member's clock counts from 0, and the
// coordinator's from coordinatorStart.
type timeline struct {
	*script
	moments []vectors.Moment
	asked   *rekey.Request
	block   uint64 // of the next request
	// These are what the member must have after the last step.
	held      rekey.Position
	confirmed float64
	inStep    bool
	forks     int
	out       bool
}

// An effect changes what is expected of the member.
type effect func(*timeline)

func confirmedAt(at float64) effect { return func(l *timeline) { l.confirmed = at } }
func holds(p rekey.Position) effect { return func(l *timeline) { l.held, l.inStep = p, true } }
func outOfStep(l *timeline)         { l.inStep = false }
func reportsFork(l *timeline)       { l.forks++ }
func isOut(l *timeline)             { l.out = true }

func microseconds(seconds float64) int64 { return int64(seconds * 1e6) }

// addTimeline starts with a welcome to epoch 5, asked for at 100 s and made at 0 s.
func (c *craft) addTimeline(comment string, write func(*timeline)) {
	l := &timeline{script: c.newScript(keyAt(5))}
	l.ask(100, 0)
	l.welcomed("the first welcome confirms as of its request", 102, 0, l.key, holds(l.key.Position), confirmedAt(100))
	write(l)
	c.file.Timelines = append(c.file.Timelines, vectors.Timeline{Comment: comment, Steps: l.moments})
}

func (l *timeline) step(at float64, m vectors.Moment, effects ...effect) {
	for _, apply := range effects {
		apply(l)
	}
	m.At, m.Then = microseconds(at), vectors.State{Out: l.out}
	if l.held.Epoch > 0 && !l.out {
		m.Then = vectors.State{
			Epoch: l.held.Epoch, Context: vectors.Hex(l.held.Context[:]), InStep: l.inStep, Forks: l.forks,
			Confirmed: microseconds(l.confirmed), Seals: l.inStep && at-l.confirmed < 30,
		}
	}
	l.moments = append(l.moments, m)
}

func (l *timeline) ask(at float64, wanted uint64) {
	l.asked = l.request(l.held, wanted)
	l.asked.Block = l.block
	l.step(at, vectors.Moment{Comment: "the member asks", Request: requestVectorOf(0, l.asked)})
}

func headMade(made float64, p rekey.Position) rekey.Head {
	head := headAt(p)
	head.Time = head.Time.Add(time.Duration(microseconds(made)) * time.Microsecond)
	return head
}

func (l *timeline) welcomed(comment string, at, made float64, key rekey.EpochKey, effects ...effect) {
	w := rekey.Welcome{Head: headMade(made, key.Position), Since: 1, Key: key, Path: pathOf(1, 10)}
	l.step(at, vectors.Moment{Comment: comment, Answer: l.welcome(l.asked, w)}, effects...)
}

// passedBy has the member come back when the log has passed its epoch.
func (l *timeline) passedBy(comment string, forked bool, effects ...effect) {
	l.block = 32
	l.ask(200, 0)
	key := keyAt(8)
	w := rekey.Welcome{Head: headMade(100, key.Position), Since: 1, Key: key, Path: pathOf(1, 10), Forked: forked, Recovered: true}
	l.step(201, vectors.Moment{Comment: comment, Answer: l.welcome(l.asked, w)}, append(effects, holds(key.Position), confirmedAt(200))...)
}

func (l *timeline) refused(comment string, at, made float64, reason rekey.Reason, effects ...effect) {
	f := rekey.Refusal{Head: headMade(made, l.key.Position), Reason: reason}
	l.step(at, vectors.Moment{Comment: comment, Answer: l.sign(signed.Refusal, l.asked.Encode(), f.Encode())}, effects...)
}

func (l *timeline) hears(comment string, at float64, message vectors.Hex, effects ...effect) {
	l.step(at, vectors.Moment{Comment: comment, Heard: message}, effects...)
}

func (l *timeline) head(comment string, at, made float64, p rekey.Position, effects ...effect) {
	l.hears(comment, at, l.sign(signed.Head, nil, headMade(made, p).Encode()), effects...)
}

// rotation returns the next event, which the member can follow.
func (l *timeline) rotation() vectors.Hex {
	root := tree.ID(l.header.Epoch + 20)
	return l.advance(l.event(root, root, children{1, 2}))
}

func (l *timeline) follows(comment string, at float64) {
	message := l.rotation()
	l.hears(comment, at, message, holds(l.key.Position))
}

func (c *craft) addTimelines() {
	first := keyAt(5).Position
	rival := rekey.EpochKey{Position: rekey.Position{Epoch: 5, Context: arbitrary("rival", 5)}, Secret: arbitrary("rival")}
	c.addTimeline("heads that are late, repeated or early", func(l *timeline) {
		l.head("a head from before the welcome", 103, -1, keyAt(6).Position)
		l.head("a head as old as the welcome", 103, 0, keyAt(6).Position)
		l.head("a head confirms as of when it was made", 106, 5, first, confirmedAt(105))
		l.head("a head as old as the last", 107, 5, keyAt(6).Position)
		l.head("a head that is older than the last", 108, 4, first)
		l.step(134.5, vectors.Moment{Comment: "still fresh"})
		l.step(135.5, vectors.Moment{Comment: "no longer fresh"})
		l.head("a head that was held back", 150, 10, first, confirmedAt(110))
		l.head("a head from the future confirms as of now", 151, 500, first, confirmedAt(151))
		l.head("and later heads count from that one", 170, 505, first, confirmedAt(156))
		l.ask(171, 0)
		l.welcomed("a welcome from a clock that went back", 172, 50, l.key, confirmedAt(171))
		l.head("and later heads count from that welcome", 180, 55, first, confirmedAt(176))
	})
	c.addTimeline("what confirms nothing", func(l *timeline) {
		l.follows("a rekey event", 110)
		l.hears("a forged head", 111, flipped([]byte(l.sign(signed.Head, nil, headMade(11, l.key.Position).Encode())), 50))
		l.ask(112, 5)
		past := rekey.Welcome{Head: headMade(12, l.key.Position), Since: 1, Key: keyAt(5)}
		l.step(113, vectors.Moment{Comment: "a past epoch's key", Answer: l.welcome(l.asked, past)})
		for i, reason := range []rekey.Reason{rekey.NotEntitled, rekey.MasterRetired} {
			l.ask(114+float64(i), 2)
			l.refused("a refusal of a past epoch", 114.5+float64(i), 14+float64(i), reason)
		}
		l.ask(116, 0)
		l.refused("a coordinator that is behind", 117, 16, rekey.Behind)
		l.ask(118, 0)
		forged := rekey.Refusal{Head: headMade(18, l.key.Position), Reason: rekey.NotMember}
		l.step(119, vectors.Moment{Comment: "a refusal of another request", Answer: l.sign(signed.Refusal, nil, forged.Encode())})
		l.step(1000, vectors.Moment{Comment: "silence is not removal"})
	})
	c.addTimeline("a lost last event, and a gap", func(l *timeline) {
		l.rotation()
		l.head("a head of a later epoch", 105, 5, l.key.Position, outOfStep)
		l.ask(106, 0)
		l.welcomed("a welcome to that epoch", 107, 6, l.key, holds(l.key.Position), confirmedAt(106))
		l.rotation()
		l.hears("an event after a gap", 108, l.rotation(), outOfStep)
	})
	c.addTimeline("an event that overtakes the welcome", func(l *timeline) {
		l.rotation()
		l.ask(110, 0)
		answered := l.key
		l.hears("an event after a gap", 111, l.rotation(), outOfStep)
		l.welcomed("the event is followed after the welcome", 112, 10, answered, holds(l.key.Position), confirmedAt(110))
	})
	c.addTimeline("a head that a rekey event overtakes, and a log that goes back", func(l *timeline) {
		l.follows("a rekey event", 110)
		l.head("a head of the epoch before, made just after", 112, 10.5, first, confirmedAt(110.5))
		l.head("the same, more than a second after", 113, 11.5, first, outOfStep)
		l.ask(114, 0)
		l.welcomed("a welcome to a lower epoch", 115, 14, keyAt(5), holds(first), confirmedAt(114), reportsFork)
	})
	c.addTimeline("a head of another history", func(l *timeline) {
		l.head("this epoch with another context", 105, 5, rival.Position, outOfStep)
		l.ask(106, 0)
		l.welcomed("a welcome to that history", 107, 6, rival, holds(rival.Position), confirmedAt(106), reportsFork)
	})
	c.addTimeline("a head that contradicts an earlier key", func(l *timeline) {
		l.follows("a rekey event", 110)
		l.head("the epoch before with another context", 110.5, 10.25, rival.Position, outOfStep)
	})
	c.addTimeline("an event of another history", func(l *timeline) {
		l.header.Previous = rival.Context
		l.hears("another previous context", 105, l.rotation(), outOfStep)
	})
	c.addTimeline("an event with a wrong tag", func(l *timeline) {
		l.hears("the event", 105, l.signBody(l.tagged(l.event(10, 0), 1).Encode()), outOfStep)
	})
	c.addTimeline("a block request from a lost history", func(l *timeline) { l.passedBy("forked", true, reportsFork) })
	c.addTimeline("a block request from an epoch that a recovery kept", func(l *timeline) { l.passedBy("recovered, and not forked", false) })
	c.addTimeline("a refresh, and then a removal", func(l *timeline) {
		l.hears("an event that excludes the member", 105, l.advance(l.event(20, 20, children{2, 3})), outOfStep)
		l.ask(106, 0)
		l.welcomed("it was refreshed", 107, 6, l.key, holds(l.key.Position), confirmedAt(106))
		l.hears("another such event", 108, l.advance(l.event(21, 21, children{2, 3})), outOfStep)
		l.ask(109, 0)
		l.refused("it was removed", 110, 9, rekey.NotMember, isOut)
	})
}
