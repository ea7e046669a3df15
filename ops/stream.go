package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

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
		return nil, s.failed("look up", err)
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
			return s.failed("wait for", err)
		}
	}
}
