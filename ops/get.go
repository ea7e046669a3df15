package ops

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
)

// JetStream has three ways to read a record, and each fails on something that a publisher
// can store. A reader takes the first that gives the stored bytes.
//
//	Way         Fails on
//	direct get  a malformed header; behind a leaf node, a record of nearly max_payload
//	consumer    a carriage return in the subject; too few rights or consumers
//	leader      a subject that is not UTF-8; behind a leaf node, 3/4 of max_payload

// Get returns the record at seq. Only the stream's leader can say that there is none.
func (s *Stream) Get(ctx context.Context, seq uint64) (events.Record, error) {
	return s.get(ctx, seq, "")
}

// Find asks the stream's leader for the first record on a subject at or after from.
func (s *Stream) Find(ctx context.Context, from uint64, subject string) (events.Record, error) {
	r, err := s.askLeader(ctx, from, subject)
	if errors.Is(err, errRespelled) {
		return s.Get(ctx, r.Seq)
	}
	return r, err
}

// get is Get if the subject is empty, and may otherwise give a later record.
func (s *Stream) get(ctx context.Context, seq uint64, subject string) (events.Record, error) {
	r, err := first(s.direct(ctx, seq, 1))
	if errors.Is(err, errLost) { // the leader's answer is larger still
		r, err = s.consumeOne(ctx, seq)
	}
	if err == nil {
		return r, nil
	}
	if r, err = s.askLeader(ctx, seq, subject); !errors.Is(err, errRespelled) {
		return r, err
	}
	exact, consumerErr := s.consumeOne(ctx, r.Seq)
	if consumerErr != nil {
		exact, err = first(s.direct(ctx, r.Seq, 1))
	}
	switch {
	case consumerErr == nil || err == nil:
		return exact, nil
	case r.Subject != "" && errors.Is(err, errUnreadable):
		return r, nil
	}
	return events.Record{}, fmt.Errorf("stream %s, sequence %d: the subject is not UTF-8 and a direct get fails (%w), "+
		"so reading it takes a consumer, and an operator's credentials: %w", s.name, r.Seq, err, consumerErr)
}

var errRespelled = errors.New("the subject may have lost bytes in JSON")

// askLeader returns errRespelled if the subject has U+FFFD, which JSON gives for each byte
// that is not UTF-8. The record then has no subject, unless that looks like the stored one.
func (s *Stream) askLeader(ctx context.Context, from uint64, subject string) (events.Record, error) {
	// The client library would send this to any replica, however stale.
	reply, err := first(s.request(ctx, s.api("STREAM.MSG.GET"), getRequest{Seq: from, Subject: subject}.encode(), 1))
	var response struct {
		Error   *jetstream.APIError
		Message events.Record
	}
	if err == nil && status(reply) == "503" {
		err = nats.ErrNoResponders
	} else if err == nil {
		err = json.Unmarshal(reply.Data, &response)
	}
	switch {
	case err != nil:
		return events.Record{}, s.failed("read", err)
	case response.Error != nil && response.Error.ErrorCode == jetstream.JSErrCodeMessageNotFound:
		return events.Record{}, fmt.Errorf("stream %s, sequence %d: %w", s.name, from, ErrNoRecord)
	case response.Error != nil:
		return events.Record{}, s.failed("read", response.Error)
	}
	r := response.Message
	r.Subject = readableSubject(r.Subject)
	if !strings.Contains(r.Subject, "\uFFFD") || strings.Contains(r.Subject, "\r") {
		return r, nil
	}
	if bytes.Contains(bytes.ReplaceAll(reply.Data, []byte(`\\`), nil), []byte(`\ufffd`)) { // a stored U+FFFD is not escaped
		r.Subject = ""
	}
	return r, errRespelled
}

// readableSubject returns a stored subject, less what would make the ways of reading
// disagree. That concerns only carriage returns. At the end, they cannot be told from the
// end of the protocol's line. Elsewhere, they may leave JSON as the only way.
func readableSubject(stored string) string {
	subject := strings.TrimRight(stored, "\r")
	if strings.Contains(subject, "\r") {
		return string([]rune(subject))
	}
	return subject
}

func first[T any](items func(yield func(T, error) bool)) (item T, err error) {
	err = errUnreadable
	items(func(i T, e error) bool {
		item, err = i, e
		return false
	})
	return item, err
}
