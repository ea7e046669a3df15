package ledger

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/projection"
)

// Records are a stream's records in order. An error is the last thing yielded.
type Records = iter.Seq2[events.Record, error]

// An Entry is a record of the membership stream, hashed and parsed.
type Entry struct {
	Tip
	UnixNano int64 // when the server stored it
	Digest   events.Digest
	events.Message
	// Respelled is the record's subject if that is not valid UTF-8, and its commit hashed
	// it with U+FFFD for each invalid byte, as the first release sometimes did. Such an
	// event is rejected under either spelling.
	Respelled string

	rules uint64
}

// NextEntry returns the Entry for the record that follows the tip, under today's rules.
func NextEntry(ns events.Namespace, after Tip, r events.Record) (Entry, error) {
	return NextEntryUnder(projection.Rules, ns, after, r)
}

// NextEntryUnder is NextEntry under any version of the rules.
func NextEntryUnder(rules uint64, ns events.Namespace, after Tip, r events.Record) (Entry, error) {
	if r.Seq != after.Seq+1 {
		return Entry{}, after.CheckNext(ns.MembershipStream(), r)
	}
	time := r.Time.UnixNano()
	return Entry{
		Tip: after.extend(time, r.Subject, r.Data), UnixNano: time,
		Digest: ns.Digest(r.Subject, r.Data), Message: ns.Parse(r, rules), rules: rules,
	}, nil
}

// Entries hashes and parses the membership records that follow a tip, for a commit that
// has yet to be made.
func Entries(ns events.Namespace, after Tip, records Records) iter.Seq2[Entry, error] {
	return EntriesUnder(projection.Rules, ns, after, records)
}

// EntriesUnder is Entries under any version of the rules.
func EntriesUnder(rules uint64, ns events.Namespace, after Tip, records Records) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		tip := after
		for r, err := range records {
			var e Entry
			if err == nil {
				e, err = NextEntryUnder(rules, ns, tip, r)
			}
			if !yield(e, err) || err != nil {
				return
			}
			tip = e.Tip
		}
	}
}

// ReadEntries returns the events that the commit covers, checked against its hashes. The
// tip is that of the commit before, and next gives the records after it, as from [iter.Pull2].
func (c *Commit) ReadEntries(ns events.Namespace, tip Tip, next func() (events.Record, error, bool)) ([]Entry, error) {
	return c.readEntries(ns, tip, next, "")
}

// readEntries only hashes an event whose subject shows that it is not the given group's.
func (c *Commit) readEntries(ns events.Namespace, tip Tip, next func() (events.Record, error, bool), only string) ([]Entry, error) {
	if c.FirstEvent() != tip.Seq+1 {
		return nil, commitFault(ns, c, "does not go on from the last committed event")
	}
	fault := func(seq uint64, group, problem string) error {
		if group == events.NoGroup {
			group = ""
		}
		return &Fault{Stream: ns.MembershipStream(), Seq: seq, Group: group, Problem: problem}
	}
	var entries []Entry
	prefix := ns.Subject(events.TopicMembership, only)
	var group string
	for i, mark := range c.eventMarks {
		r, err, ok := next()
		if !ok {
			return nil, fault(tip.Seq+1, "", fmt.Sprintf("the stream ends before this event, which commit %d covers", c.Number))
		}
		if only != "" && err == nil && r.Seq == tip.Seq+1 && !strings.HasPrefix(r.Subject, prefix) {
			if hashed := tip.extend(r.Time.UnixNano(), r.Subject, r.Data); hashed.mark() == mark {
				tip, group = hashed, ""
				continue
			}
		}
		entries = append(slices.Grow(entries, len(c.eventMarks)-i), Entry{})
		e := &entries[len(entries)-1]
		if err == nil {
			*e, err = NextEntryUnder(c.Rules, ns, tip, r)
		}
		if err != nil {
			return nil, err
		}
		if stored := r.Subject; e.mark() != mark && c.Rules == 1 && !utf8.ValidString(stored) {
			r.Subject = string([]rune(stored))
			*e, _ = NextEntryUnder(c.Rules, ns, tip, r) // its sequence was checked above
			e.Respelled = stored
		}
		if e.mark() != mark {
			return nil, fault(e.Seq, e.Group, fmt.Sprintf("the event is not the one that commit %d covers", c.Number))
		}
		tip, group = e.Tip, e.Group
	}
	if tip != c.Membership {
		return nil, fault(c.Membership.Seq, group, fmt.Sprintf(
			"the events from sequence %d to here do not have the hash that commit %d signed", c.FirstEvent(), c.Number))
	}
	return entries, nil
}
