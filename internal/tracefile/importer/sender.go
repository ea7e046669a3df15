package importer

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/ops"
)

// A Sender publishes plans to one deployment. A publisher's credentials are enough.
type Sender struct {
	JetStream jetstream.JetStream
	Namespace events.Namespace
	// Verifier is nil to accept receipts without checking their signatures.
	Verifier *signed.Verifier
	// Timeout is how long any one step is retried before the import stops.
	Timeout time.Duration
	// Dir holds the journals. If it is empty, none is kept.
	Dir string
	// Progress, if not nil, is told after each batch how many events have their receipts.
	Progress func(events int)
}

const (
	// storeTimeout is how long to wait for a batch's acknowledgement before sending it again.
	storeTimeout = 5 * time.Second
	// receiptDelay is how long receipts are listened for before they are asked for.
	receiptDelay = time.Second
)

// listen subscribes to the groups' receipts. A publisher may not use a wildcard. It may
// subscribe for exactly the groups that it may publish to, so missing rights show before anything is sent.
// Call stop even after an error.
func (s *Sender) listen(groups []string) (announced <-chan *nats.Msg, stop func(), err error) {
	nc, messages := s.JetStream.Conn(), make(chan *nats.Msg, 4*maxBatchEvents)
	var subs []*nats.Subscription
	stop = func() {
		for _, sub := range subs {
			_ = sub.Unsubscribe() // fails only on a closed connection
		}
	}
	for _, group := range groups {
		sub, err := nc.ChanSubscribe(s.Namespace.Subject(events.TopicLiveReceipts, group), messages)
		if err != nil {
			return nil, stop, err
		}
		subs = append(subs, sub)
	}
	err = nc.FlushTimeout(s.Timeout)
	if denied := nc.LastError(); errors.Is(denied, nats.ErrPermissionViolation) {
		err = fmt.Errorf("these credentials do not cover every group of the file: %w", denied)
	}
	return messages, stop, err
}

// commit stores a batch and returns its receipts. It stores it again if the server loses it.
func (s *Sender) commit(ctx context.Context, announced <-chan *nats.Msg, batch []message) ([]events.Receipt, error) {
	for deadline := time.Now().Add(s.Timeout); ; {
		first, err := s.store(ctx, batch)
		if limit := jsapi.BatchLimit(err); limit > 0 && limit < len(batch) {
			return s.commitParts(ctx, announced, batch, limit)
		}
		if err != nil {
			return nil, err
		}
		receipts, err := s.receipts(ctx, announced, batch, first)
		if !ask.Lost.Is(err) || time.Now().After(deadline) {
			return receipts, err
		}
	}
}

// commitParts is commit for a server that takes only smaller batches.
func (s *Sender) commitParts(ctx context.Context, announced <-chan *nats.Msg, batch []message, size int) (all []events.Receipt, err error) {
	for part := range slices.Chunk(batch, size) {
		receipts, err := s.commit(ctx, announced, part)
		if err != nil {
			return nil, err
		}
		all = append(all, receipts...)
	}
	return all, nil
}

// store appends a batch, and returns the sequence of its first event. A batch that
// may or may not have been stored is sent again, which its ids make harmless.
func (s *Sender) store(ctx context.Context, batch []message) (uint64, error) {
	records := make([]events.Record, len(batch))
	for i, m := range batch {
		records[i] = events.Record{Subject: s.Namespace.Subject(events.TopicMembership, m.group), Data: m.data}
	}
	stream := ops.NewLog(s.JetStream, s.Namespace).Membership
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	for backoff := (retry.Backoff{}); ; {
		attempt, cancel := context.WithTimeout(ctx, storeTimeout)
		last, err := stream.Append(attempt, records)
		cancel()
		switch {
		case err == nil:
			return last + 1 - uint64(len(batch)), nil
		case jsapi.StorageFull(err):
			return 0, fmt.Errorf("the server's storage is full, or failing: %w", err)
		case errors.Is(err, nats.ErrConnectionClosed), errors.Is(err, nats.ErrMaxPayload), jsapi.HasCode(err, jsapi.BatchTooLarge):
			return 0, err
		}
		if expired := backoff.Wait(ctx); expired != nil {
			return 0, ask.GaveUp(s.JetStream.Conn(), err, expired)
		}
	}
}

// receipts waits for the receipts of a batch whose first event has the given sequence.
func (s *Sender) receipts(ctx context.Context, announced <-chan *nats.Msg, batch []message, first uint64) ([]events.Receipt, error) {
	receipts := make([]events.Receipt, len(batch))
	listening, cancel := context.WithTimeout(ctx, receiptDelay)
	defer cancel()
	for i := 0; i < len(batch); {
		if receipts[i].Seq != 0 {
			i++
			continue
		}
		select {
		case m := <-announced:
			stored := s.open(m.Data)
			for _, r := range stored.Receipts {
				if at := r.Seq - first; at < uint64(len(batch)) && r.Digest == s.digest(batch[at]) {
					receipts[at] = r
				}
			}
		case <-listening.Done():
			// An announcement that was lost in a reconnect is not repeated.
			var err error
			if receipts[i], err = s.receipt(ctx, batch[i].group, ask.Question{Seq: first + uint64(i), Digest: s.digest(batch[i])}); err != nil {
				return nil, err
			}
		}
	}
	return receipts, nil
}

// open returns no receipts for a message that is not a coordinator's.
func (s *Sender) open(data []byte) (stored events.Receipts) {
	if s.Verifier != nil {
		if _, err := s.Verifier.OpenJSON(signed.Receipts, nil, data); err != nil {
			return events.Receipts{}
		}
	}
	if json.Unmarshal(data, &stored) != nil {
		return events.Receipts{}
	}
	return stored
}

func (s *Sender) digest(m message) events.Digest {
	return s.Namespace.Digest(s.Namespace.Subject(events.TopicMembership, m.group), m.data)
}

func (s *Sender) receipt(ctx context.Context, group string, q ask.Question) (events.Receipt, error) {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	return s.client().Receipt(ctx, s.Namespace, group, q)
}

// committed returns the last sequence of the log that has its receipt.
func (s *Sender) committed(ctx context.Context, group string) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	status, err := ask.Until[events.Status](ctx, s.client(), signed.Status, s.Namespace.Subject(events.TopicAskStatus, group), ask.Question{})
	return status.Through, err
}

func (s *Sender) client() ask.Client {
	return ask.Client{Conn: s.JetStream.Conn(), Verifier: s.Verifier}
}
