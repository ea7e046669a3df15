package publisher

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/ask"
)

// ackTimeout is how long to wait for an acknowledgement before publishing again.
const ackTimeout = 3 * time.Second

var errFull = errors.New("the server's storage is full, or failing")

// store publishes until the stream acknowledges. It sends no Nats-Msg-Id: those are
// shared by all groups, so one publisher could use them to silence another.
func (p *Publisher) store(ctx context.Context, m message, maybeStored bool) (uint64, error) {
	if err := ctx.Err(); err != nil && !maybeStored {
		return 0, notStored(err)
	}
	for backoff := (retry.Backoff{}); ; {
		seq, err := p.storeOnce(ctx, m.subject, m.data)
		if err == nil {
			return seq, nil
		}
		final := errors.Is(err, errFull) || errors.Is(err, nats.ErrMaxPayload)
		maybeStored = maybeStored || !final && !errors.Is(err, nats.ErrNoResponders)
		if !final && !errors.Is(err, nats.ErrConnectionClosed) && !errors.Is(err, ask.ErrForbidden) {
			expired := backoff.Wait(ctx)
			if expired == nil {
				continue
			}
			err = ask.GaveUp(p.client.Conn, err, expired)
		}
		if maybeStored {
			return 0, &PendingError{ID: m.id, Err: err}
		}
		return 0, notStored(err)
	}
}

func (p *Publisher) storeOnce(ctx context.Context, subject string, data []byte) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, ackTimeout)
	defer cancel()
	earlier := p.client.Conn.LastError()
	reply, err := p.client.Conn.RequestWithContext(ctx, subject, data)
	if errors.Is(err, context.DeadlineExceeded) && p.client.Conn.IsConnected() {
		if forbidden := ask.Forbidden(p.client.Conn, subject, earlier); forbidden != nil {
			return 0, forbidden
		}
		// A server that fails to write does not answer at all.
		return 0, fmt.Errorf("no stream acknowledges %s, as when a server's disk is full or a cluster has no majority: %w", subject, err)
	} else if err != nil {
		return 0, fmt.Errorf("no stream acknowledges %s: %w", subject, err)
	}
	var ack struct {
		Seq   uint64              `json:"seq"`
		Error *jetstream.APIError `json:"error"`
	}
	switch err := json.Unmarshal(reply.Data, &ack); {
	case err == nil && ack.Error != nil:
		return 0, explain(ack.Error)
	case err != nil, ack.Seq == 0:
		return 0, fmt.Errorf("the answer on %s is not a stream's acknowledgement", subject)
	}
	return ack.Seq, nil
}

func explain(refusal *jetstream.APIError) error {
	if jsapi.StorageFull(refusal) {
		return fmt.Errorf("%w: %w", errFull, refusal)
	}
	return refusal
}
