package ops

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/retry"
)

const (
	pageRecords = 4096
	pageBytes   = 4 << 20
	// readPatience is how long Read goes on trying a server that does not answer.
	readPatience = 30 * time.Second
)

// Read yields the records after one sequence and through another. A record that the
// stream has lost is skipped, so check that the sequences run on.
//
// Read needs no consumer, and so no right that could be used to write. It carries on
// through a restart of the server.
func (s *Stream) Read(ctx context.Context, after, through uint64) iter.Seq2[events.Record, error] {
	return func(yield func(events.Record, error) bool) {
		for at := after; at < through; {
			page, err := s.nextRecords(ctx, at+1, through)
			if errors.Is(err, ErrNoRecord) {
				return
			} else if err != nil {
				yield(events.Record{}, err)
				return
			}
			for _, r := range page {
				if r.Seq > through || !yield(r, nil) {
					return
				}
				at = r.Seq
			}
		}
	}
}

// nextRecords returns at least one record.
func (s *Stream) nextRecords(ctx context.Context, from, through uint64) ([]events.Record, error) {
	deadline := time.Now().Add(readPatience)
	for backoff := (retry.Backoff{}); ; {
		if page := s.page(ctx, from, min(through-from+1, pageRecords)); len(page) > 0 {
			return page, nil
		}
		// The replica may be stale, or the record's own headers unreadable.
		r, err := s.Find(ctx, from, ">")
		switch {
		case err == nil:
			return []events.Record{r}, nil
		case errors.Is(err, ErrNoRecord), errors.Is(err, nats.ErrConnectionClosed), ctx.Err() != nil:
			return nil, err
		case time.Now().After(deadline):
			return nil, fmt.Errorf("no answer for %s: %w", readPatience, err)
		}
		if err := backoff.Wait(ctx); err != nil {
			return nil, err
		}
	}
}

// page returns the unbroken run of records that any replica sends, which may be none.
func (s *Stream) page(ctx context.Context, from, count uint64) []events.Record {
	request := getRequest{Seq: from, Batch: count, MaxBytes: pageBytes}
	return s.collect(ctx, s.api("DIRECT.GET"), request.encode(), from, count, directRecord)
}

// collect sends a request for count records, and reads replies while their sequences run on.
func (s *Stream) collect(
	ctx context.Context, subject string, request []byte, from, count uint64, read func(*nats.Msg) (events.Record, bool),
) []events.Record {
	nc := s.js.Conn()
	replies := make(chan *nats.Msg, count+1)
	sub, err := nc.ChanSubscribe(nc.NewInbox(), replies)
	if err != nil {
		return nil
	}
	defer func() { _ = sub.Unsubscribe() }()
	if nc.PublishRequest(subject, sub.Subject, request) != nil {
		return nil
	}
	timeout := time.After(s.js.Options().DefaultTimeout)
	page := make([]events.Record, 0, count)
	for uint64(len(page)) < count {
		var reply *nats.Msg
		select {
		case reply = <-replies: // the common case, without the cost of a three-way select
		default:
			select {
			case reply = <-replies:
			case <-timeout:
				return page
			case <-ctx.Done():
				return nil
			}
		}
		r, ok := read(reply)
		if !ok || r.Seq != from+uint64(len(page)) {
			return page
		}
		page = append(page, r)
	}
	return page
}

// directRecord reads a reply to a direct get. The server's headers come after any
// that the publisher gave under the same names.
func directRecord(m *nats.Msg) (events.Record, bool) {
	last := func(name string) string {
		if values := m.Header[name]; len(values) > 0 {
			return values[len(values)-1]
		}
		return ""
	}
	seq, seqErr := strconv.ParseUint(last(jetstream.SequenceHeader), 10, 64)
	stored, timeErr := time.Parse(time.RFC3339Nano, last(jetstream.TimeStampHeaer))
	return events.Record{Seq: seq, Time: stored, Subject: last(jetstream.SubjectHeader), Data: m.Data}, seqErr == nil && timeErr == nil
}
