package query

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/projection"
)

// A Publisher is the NATS user that sent an event, as the server put it in the event's
// subject. It is empty if the subject names none.
type Publisher string

// String returns the name, or "(unknown)", which is no valid name.
func (p Publisher) String() string {
	if p == "" {
		return "(unknown)"
	}
	return string(p)
}

// MarshalJSON writes null for an unknown publisher.
func (p Publisher) MarshalJSON() ([]byte, error) {
	if p == "" {
		return []byte("null"), nil
	}
	return json.Marshal(string(p))
}

// An Origin is when an event was stored, who sent it, and the actor and reason that it claims.
type Origin struct {
	Sequence  uint64    `json:"sequence"`
	Time      time.Time `json:"time,omitzero"`
	Publisher Publisher `json:"publisher"`
	Actor     string    `json:"actor"`
	Reason    string    `json:"reason,omitzero"`
}

// originOf copies the texts. They are slices of the whole event, which need not stay in memory.
func originOf(e audit.Event) Origin {
	return Origin{e.Seq, e.Time, Publisher(strings.Clone(e.Publisher)), strings.Clone(e.Event.Actor), strings.Clone(e.Event.Reason)}
}

// A Change is an event with its outcome. One that could not be read has no Op.
type Change struct {
	Group  string    `json:"group"`
	Op     events.Op `json:"op"`
	Member string    `json:"member"`
	Origin
	// Service is set for the join or leave of a replica that enrolled itself. Expired says
	// that a coordinator sent the leave.
	Service string `json:"service,omitzero"`
	Expired bool   `json:"expired,omitzero"`

	KeyID  events.KeyID  `json:"key_id,omitzero"`
	Weight events.Weight `json:"weight,omitzero"`
	events.Settings
	// ClaimedTime is when the publisher says that the change first happened.
	ClaimedTime time.Time `json:"claimed_time,omitzero"`

	Committed time.Time      `json:"committed,omitzero"`
	Outcome   events.Outcome `json:"outcome"`
	Code      events.Code    `json:"code,omitzero"`
	// First, of a duplicate, is the sequence of the first event with its id.
	First uint64 `json:"first,omitzero"`
	// Epoch, of an applied event, is the group's once the event was committed.
	Epoch uint64 `json:"epoch,omitzero"`
	// RemovalSeconds, of an applied leave, runs from when the server stored it to when the
	// coordinator signed the first key without the member, each by its own clock.
	RemovalSeconds *float64 `json:"removal_seconds,omitzero"`
}

// Result gives the outcome with its cause, such as "rejected: unknown_member".
func (c *Change) Result() string {
	switch c.Outcome {
	case events.Rejected:
		return fmt.Sprintf("%s: %s", c.Outcome, c.Code)
	case events.Duplicate:
		return fmt.Sprintf("%s of %d", c.Outcome, c.First)
	}
	return string(c.Outcome)
}

// Details lists what the event set, such as "weight=0.3 key_id=kg1…".
func (c *Change) Details() string {
	var details []string
	add := func(set bool, name string, value any) {
		if set {
			details = append(details, fmt.Sprint(name, "=", value))
		}
	}
	add(c.Service != "", "service", c.Service)
	add(c.Expired, "expired", true)
	add(c.Weight != 0, "weight", c.Weight)
	add(!c.KeyID.IsZero(), "key_id", c.KeyID)
	add(c.Algorithm != "", "algorithm", c.Algorithm)
	add(c.BackwardSecrecy != nil, "backward_secrecy", c.BackwardSecrecy != nil && *c.BackwardSecrecy)
	add(c.MinWeight != 0, "min_weight", c.MinWeight)
	add(c.History != 0, "history", c.History)
	add(c.ReplicaTimeout != 0, "replica_timeout", c.ReplicaTimeout)
	add(!c.ClaimedTime.IsZero(), "claimed_time", c.ClaimedTime.Format(time.RFC3339))
	return strings.Join(details, " ")
}

// uncommitted are the changes of the current commit.
type uncommitted []*Change

func (p *uncommitted) add(e audit.Event, result projection.Result) *Change {
	c := &Change{
		Group: strings.Clone(e.Group), Op: events.Op(strings.Clone(string(e.Event.Op))), Member: strings.Clone(e.Event.Member), Origin: originOf(e),
		Service: strings.Clone(e.Service), Expired: e.Service != "" && e.Publisher == "",
		KeyID: e.Event.KeyID, Weight: e.Event.Weight, Settings: e.Event.Settings, ClaimedTime: e.Event.Time.UTC(),
		Outcome: result.Receipt.Outcome, Code: result.Receipt.Code, First: result.Receipt.First,
	}
	*p = append(*p, c)
	return c
}

// commit fills in what is known only once the commit has ended.
func (p *uncommitted) commit(c *audit.Commit, state *projection.State) {
	for _, change := range *p {
		if change.Committed = c.Time; change.Outcome != events.Applied {
			continue
		}
		change.Epoch = state.Group(change.Group).Epoch
		if change.Op == events.OpLeave && !change.Time.IsZero() {
			change.RemovalSeconds = new(c.Time.Sub(change.Time).Seconds())
		}
	}
	*p = (*p)[:0]
}

// A Filter selects events. A zero field selects all.
type Filter struct {
	Group, Member string
	// Publisher is compared with [Publisher.String].
	Publisher string
	Outcome   events.Outcome
	// From is included and Until is not. They go by when the server stored an event.
	From, Until time.Time
}

func (f Filter) selects(e audit.Event, outcome events.Outcome) bool {
	matches := func(want, got string) bool { return want == "" || want == got }
	return matches(f.Group, e.Group) && matches(f.Member, e.Event.Member) && matches(f.Publisher, Publisher(e.Publisher).String()) &&
		matches(string(f.Outcome), string(outcome)) && !e.Time.Before(f.From) && (f.Until.IsZero() || e.Time.Before(f.Until))
}

// A Listing is some of a log's events, oldest first, and all of its gaps.
type Listing struct {
	Events []*Change        `json:"events"`
	Gaps   []audit.Recovery `json:"gaps,omitzero"`
}

// List returns the events that the filter selects, whatever their outcomes.
func List(ctx context.Context, t Timeline, f Filter) (*Listing, error) {
	l := &Listing{Events: []*Change{}}
	var pending uncommitted
	return l, t.Replay(ctx, audit.Observer{
		Event: func(e audit.Event, result projection.Result) error {
			if e.Time.IsZero() && (!f.From.IsZero() || !f.Until.IsZero()) {
				return ErrNoTimes
			}
			if f.selects(e, result.Receipt.Outcome) {
				l.Events = append(l.Events, pending.add(e, result))
			}
			return nil
		},
		After: func(c *audit.Commit) error {
			if pending.commit(c, t.State()); c.Recovery != nil {
				l.Gaps = append(l.Gaps, *c.Recovery)
			}
			return nil
		},
	})
}
