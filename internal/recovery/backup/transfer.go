package backup

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/klauspost/compress/s2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/base/retry"
)

// chunkTimeout is long because a server stores each chunk before it answers.
const chunkTimeout = 5 * time.Minute

func receive(ctx context.Context, chunks *nats.Subscription, w io.Writer) error {
	for {
		wait, cancel := context.WithTimeout(ctx, chunkTimeout)
		chunk, err := chunks.NextMsgWithContext(wait)
		cancel()
		if err != nil {
			return err
		}
		if len(chunk.Data) == 0 {
			if status := chunk.Header.Get("Status"); status != "" && status != "204" {
				return fmt.Errorf("the server gave up: %s", chunk.Header.Get("Description"))
			}
			return nil
		}
		if _, err := w.Write(chunk.Data); err != nil {
			return err
		}
		if chunk.Reply != "" {
			if err := chunk.Respond(nil); err != nil {
				return err
			}
		}
	}
}

func send(ctx context.Context, js jetstream.JetStream, m manifest, data io.Reader) error {
	request, err := json.Marshal(m)
	if err != nil {
		return err
	}
	start, err := call(ctx, js.Conn(), jsapi.Subject(js, "STREAM.RESTORE", m.Config.Name), request, js.Options().DefaultTimeout)
	if err != nil {
		return err
	}
	chunks := chunkWriter(func(chunk []byte) error {
		_, err := call(ctx, js.Conn(), start.DeliverSubject, chunk, chunkTimeout)
		return err
	})
	// An empty chunk ends the transfer, and is answered with the outcome.
	return cmp.Or(reblock(chunks, data), chunks(nil))
}

// reblock cuts a copy into small blocks. A server stores a whole block before it takes
// the next, syncing each record, and calls the transfer stalled if that takes 5 s.
func reblock(w io.Writer, data io.Reader) error {
	const blockSize = 4 << 10
	blocks := s2.NewWriter(w, s2.WriterBlockSize(blockSize), s2.WriterConcurrency(1))
	if _, err := io.Copy(blocks, s2.NewReader(data)); err != nil {
		return err
	}
	return blocks.Close()
}

type chunkWriter func([]byte) error

func (send chunkWriter) Write(chunk []byte) (int, error) { return len(chunk), send(chunk) }

type answer struct {
	manifest
	DeliverSubject string              `json:"deliver_subject"`
	Error          *jetstream.APIError `json:"error"`
}

func call(ctx context.Context, nc *nats.Conn, subject string, request []byte, timeout time.Duration) (a answer, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	reply, err := nc.RequestWithContext(ctx, subject, request)
	// On a cluster, a transfer's subject can be returned before its subscription has reached this
	// server.
	for tries := 0; errors.Is(err, nats.ErrNoResponders) && tries < 30 && retry.Pause(ctx, 100*time.Millisecond) == nil; tries++ {
		reply, err = nc.RequestWithContext(ctx, subject, request)
	}
	if err != nil || len(reply.Data) == 0 {
		return a, err
	}
	if err := json.Unmarshal(reply.Data, &a); err != nil {
		return a, fmt.Errorf("the server answered %.200q", reply.Data)
	}
	if a.Error != nil {
		return a, jsapi.Explain(nc, a.Error)
	}
	return a, nil
}
