package ops

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/base/jsapi"
)

const (
	// probeInterval is how long a request may go unanswered before the link is tested.
	probeInterval = time.Second
	// maxSilence is how long a reader waits for a server that answers nothing.
	maxSilence = 30 * time.Second
)

var errLost = fmt.Errorf("the request or its answer was lost: %w", nats.ErrTimeout)

// request yields the replies to a request for at most count records.
//
// No time-out can tell a lost reply from a large one on a slow link. So after a silence
// it sends a small request too, whose answer has to queue behind any reply that is on its
// way. If that answer comes first, the error is errLost.
func (s *Stream) request(ctx context.Context, subject string, body []byte, count uint64) iter.Seq2[*nats.Msg, error] {
	return func(yield func(*nats.Msg, error) bool) {
		nc := s.js.Conn()
		replies := make(chan *nats.Msg, count+2) // with the end of the batch, and a probe's answer
		sub, err := nc.ChanSubscribe(nc.NewInbox(), replies)
		if err == nil {
			defer func() { _ = sub.Unsubscribe() }()
			err = nc.PublishRequest(subject, sub.Subject, body)
		}
		for err == nil {
			var reply *nats.Msg
			select {
			case reply = <-replies: // the common case, without the cost of a timer
			default:
				reply, err = s.await(ctx, sub.Subject, replies)
			}
			if err == nil && isProbeAnswer(reply) {
				err = errLost
			}
			if err == nil && !yield(reply, nil) {
				return
			}
		}
		yield(nil, err)
	}
}

func (s *Stream) await(ctx context.Context, inbox string, replies <-chan *nats.Msg) (*nats.Msg, error) {
	for range maxSilence / probeInterval {
		select {
		case reply := <-replies:
			return reply, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(probeInterval):
			if err := s.js.Conn().PublishRequest(s.api("STREAM.INFO"), inbox, nil); err != nil {
				return nil, err
			}
		}
	}
	return nil, fmt.Errorf("no answer for %s: %w", maxSilence, nats.ErrTimeout)
}

func isProbeAnswer(m *nats.Msg) bool {
	return m.Reply == "" && m.Header == nil && bytes.HasPrefix(m.Data, []byte(`{"type":"io.nats.jetstream.api.v1.stream_info_response"`))
}

// status returns the code of a reply that holds no record, such as "404".
func status(m *nats.Msg) string { return m.Header.Get("Status") }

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

// failed names what was being done to the stream, and the setting that may be the cause.
func (s *Stream) failed(verb string, err error) error {
	return fmt.Errorf("%s stream %s: %w", verb, s.name, jsapi.Explain(s.js.Conn(), err))
}
