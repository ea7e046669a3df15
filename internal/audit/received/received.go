// Package received counts the bytes that reach a member over its NATS connection, in the
// default namespace and before TLS.
package received

import (
	"math"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/rekey"
)

const (
	day = 24 * time.Hour
	// HeadInterval is the coordinator's default.
	HeadInterval = 5 * time.Second
)

// framed adds what NATS puts around a payload, for a subscription whose id has one digit.
func framed(topic events.Topic, group string, payload int) int64 {
	size := len("MSG ") + len(events.DefaultNamespace+".") + len(topic) + len(".") + len(group) + len(" 1 0\r\n") + payload + len("\r\n")
	for ; payload > 9; payload /= 10 {
		size++
	}
	return int64(size)
}

// Rekey returns the bytes of a rekey event of this size.
func Rekey(group string, size int) int64 { return framed(events.TopicLiveRekey, group, size) }

// Head returns the bytes of one head.
func Head(h rekey.Head) int64 {
	return framed(events.TopicLiveHead, h.Group, signed.Overhead+len(h.Encode()))
}

// Daily is the bytes that a member receives in a day.
type Daily struct {
	// Reader only opens data, and so gets no heads.
	Reader int64 `json:"reader_bytes_per_day,omitzero"`
	// Sealer also seals, exports or watches.
	Sealer int64 `json:"sealer_bytes_per_day,omitzero"`
}

// A Mean averages over the members of several groups.
type Mean struct{ rekeys, head, members float64 }

// Add counts a group: its greatest size, its last epoch, and the bytes of all its rekeys.
func (m *Mean) Add(group string, members int, epoch uint64, rekeys int64) {
	const typicalSeq, typicalTime = 100_000, 1 << 51 // their sizes vary by a byte or two
	head := Head(rekey.Head{Group: group, Position: rekey.Position{Epoch: epoch}, Through: typicalSeq, Time: time.UnixMicro(typicalTime)})
	weight := float64(max(members, 1))
	m.rekeys, m.head, m.members = m.rekeys+weight*float64(rekeys), m.head+weight*float64(head), m.members+weight
}

// Over spreads the rekeys over so many days.
func (m *Mean) Over(days float64) Daily {
	if m.members == 0 || days == 0 {
		return Daily{}
	}
	reader := m.rekeys / m.members / days
	return Daily{int64(math.Round(reader)), int64(math.Round(reader + m.head/m.members*float64(day/HeadInterval)))}
}

// A Span runs from the earliest time of some traffic to the latest.
type Span struct {
	From time.Time `json:"from,omitzero"`
	To   time.Time `json:"to,omitzero"`
}

// Include widens the span to include t.
func (s *Span) Include(t time.Time) {
	if s.From.IsZero() || t.Before(s.From) {
		s.From = t.UTC()
	}
	if s.To.IsZero() || t.After(s.To) {
		s.To = t.UTC()
	}
}

// Days returns the span's length, or 0 if it has no times. A shorter span than a day counts
// as a day, so that a burst of a few seconds is not extrapolated.
func (s Span) Days() float64 {
	if s.From.IsZero() {
		return 0
	}
	return max(1, float64(s.To.Unix()-s.From.Unix())/day.Seconds())
}
