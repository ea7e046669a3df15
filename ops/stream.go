package ops

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/base/retry"
)

// Errors of a [Stream].
var (
	ErrNoRecord  = errors.New("no such record")
	ErrShortened = errors.New("the log is shorter than it was")
)

// A Stream is one of a Log's streams.
type Stream struct {
	js   jetstream.JetStream
	name string
}

// Name returns the stream's name in JetStream.
func (s *Stream) Name() string { return s.name }

// Last asks the stream's leader for its last sequence, which is 0 if it is empty.
func (s *Stream) Last(ctx context.Context) (uint64, error) {
	info, err := s.info(ctx)
	if err != nil {
		return 0, err
	}
	return info.State.LastSeq, nil
}

func (s *Stream) info(ctx context.Context) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, s.js.Options().DefaultTimeout)
	defer cancel()
	stream, err := s.js.Stream(ctx, s.name)
	if err != nil {
		return nil, fmt.Errorf("stream %s: %w", s.name, err)
	}
	return stream.CachedInfo(), nil
}

// electionGrace is how long a replicated stream may seem short, or gone, while its
// servers start and choose a leader.
const electionGrace = 10 * time.Second

// Reach waits through any outage, and returns [ErrShortened] unless the stream has
// come as far as seq.
func (s *Stream) Reach(ctx context.Context, seq uint64) error {
	var shortSince time.Time
	for backoff := (retry.Backoff{}); ; {
		last, err := s.Last(ctx)
		switch {
		case err == nil && last >= seq:
			return nil
		case err != nil && !errors.Is(err, jetstream.ErrStreamNotFound):
			shortSince = time.Time{}
		case s.js.Conn().ConnectedClusterName() == "" && s.js.Conn().IsConnected() && err == nil,
			!shortSince.IsZero() && time.Since(shortSince) > electionGrace:
			return fmt.Errorf("%w: stream %s ends at sequence %d, and had reached %d", ErrShortened, s.name, last, seq)
		default:
			shortSince = cmp.Or(shortSince, time.Now())
		}
		if err := backoff.Wait(ctx); err != nil {
			return err
		}
	}
}

// Get asks the stream's leader for the record at seq.
func (s *Stream) Get(ctx context.Context, seq uint64) (events.Record, error) {
	return s.Find(ctx, seq, "")
}

// Find asks the stream's leader for the first record on a subject at or after from.
func (s *Stream) Find(ctx context.Context, from uint64, subject string) (events.Record, error) {
	// The client library would send this to any replica, however stale.
	ctx, cancel := context.WithTimeout(ctx, s.js.Options().DefaultTimeout)
	defer cancel()
	reply, err := s.js.Conn().RequestWithContext(ctx, s.api("STREAM.MSG.GET"), getRequest{Seq: from, Subject: subject}.encode())
	if err != nil {
		return events.Record{}, fmt.Errorf("stream %s: %w", s.name, err)
	}
	var response struct {
		Error   *jetstream.APIError
		Message events.Record
	}
	switch err := json.Unmarshal(reply.Data, &response); {
	case err != nil:
		return events.Record{}, fmt.Errorf("stream %s: %w", s.name, err)
	case response.Error == nil:
		return response.Message, nil
	case response.Error.ErrorCode == jetstream.JSErrCodeMessageNotFound:
		return events.Record{}, fmt.Errorf("stream %s, sequence %d: %w", s.name, from, ErrNoRecord)
	}
	return events.Record{}, fmt.Errorf("stream %s: %w", s.name, response.Error)
}

type getRequest struct {
	Seq      uint64 `json:"seq"`
	Subject  string `json:"next_by_subj,omitzero"`
	Batch    uint64 `json:"batch,omitzero"`
	MaxBytes int    `json:"max_bytes,omitzero"`
}

func (r getRequest) encode() []byte {
	data, _ := json.Marshal(r) // numbers and a string always encode
	return data
}

func (s *Stream) api(verb string) string { return jsapi.Subject(s.js, verb, s.name) }
