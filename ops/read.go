package ops

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
)

const (
	pageRecords = 4096
	pageBytes   = 4 << 20
)

// Read yields the records after one sequence and through another. A record that the
// stream has lost is skipped, so check that the sequences run on.
//
// Read needs no consumer, and so no right that could be used to write. It carries on
// through a restart of the server.
func (s *Stream) Read(ctx context.Context, after, through uint64) iter.Seq2[events.Record, error] {
	return func(yield func(events.Record, error) bool) {
		for at := after; at < through; {
			before := at
			for r, err := range s.direct(ctx, at+1, min(through-at, pageRecords)) {
				if err != nil {
					break
				}
				if at = r.Seq; !yield(r, nil) {
					return
				}
			}
			if at > before {
				continue
			}
			r, err := s.next(ctx, at+1)
			if errors.Is(err, ErrNoRecord) || r.Seq > through || !yield(r, err) || err != nil {
				return
			}
			at = r.Seq
		}
	}
}

// next returns the first record from a sequence on, by any way that works.
func (s *Stream) next(ctx context.Context, from uint64) (events.Record, error) {
	deadline := time.Now().Add(maxSilence)
	for backoff := (retry.Backoff{}); ; {
		r, err := s.get(ctx, from, ">")
		if err == nil || errors.Is(err, ErrNoRecord) || errors.Is(err, nats.ErrConnectionClosed) ||
			time.Now().After(deadline) || backoff.Wait(ctx) != nil {
			return r, cmp.Or(ctx.Err(), err)
		}
	}
}

// direct yields up to count records that any replica has, with no gap.
func (s *Stream) direct(ctx context.Context, from, count uint64) iter.Seq2[events.Record, error] {
	request := getRequest{Seq: from, Batch: count, MaxBytes: pageBytes}
	return consecutive(s.request(ctx, s.api("DIRECT.GET"), request.encode(), count), from, count, directRecord)
}

var errUnreadable = errors.New("the reply is not the next record, or has a malformed header")

// consecutive yields count records from replies, or an error at the first reply that is not the next.
func consecutive(
	replies iter.Seq2[*nats.Msg, error], from, count uint64, read func(*nats.Msg) (events.Record, bool),
) iter.Seq2[events.Record, error] {
	return func(yield func(events.Record, error) bool) {
		next := from
		for reply, err := range replies {
			var r events.Record
			if err == nil {
				var ok bool
				if r, ok = read(reply); !ok || r.Seq != next {
					r, err = events.Record{}, errUnreadable
				}
			}
			if next++; !yield(r, err) || err != nil || next == from+count {
				return
			}
		}
	}
}

// serverHeaderBytes is less than the headers that the server adds to a direct get's reply.
const serverHeaderBytes = 100

// directRecord reads a reply to a direct get. The server's headers come after the
// publisher's, who may have used the same names, or hidden the server's behind an empty line.
func directRecord(m *nats.Msg) (events.Record, bool) {
	unparsed := m.Size() - len(m.Subject) - len(m.Reply) - len(m.Data)
	var seqText, timeText, subject string
	for name, values := range m.Header {
		for _, value := range values {
			unparsed -= len(name) + len(value) + len(":\n")
		}
		switch last := values[len(values)-1]; name {
		case jetstream.SequenceHeader:
			seqText = last
		case jetstream.TimeStampHeaer:
			timeText = last
		case jetstream.SubjectHeader:
			subject = strings.ReplaceAll(last, " ", "\r") // no subject has a space: the server wrote it for this
		}
	}
	seq, seqErr := strconv.ParseUint(seqText, 10, 64)
	stored, timeErr := time.Parse(time.RFC3339Nano, timeText)
	r := events.Record{Seq: seq, Time: stored, Subject: readableSubject(subject), Data: m.Data}
	return r, seqErr == nil && timeErr == nil && unparsed < serverHeaderBytes
}
