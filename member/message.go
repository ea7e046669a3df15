package member

import (
	"context"
	"maps"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// SealMsg returns a copy of a message whose data is sealed, with the subject as associated
// data. So it opens only on that subject. Headers are neither hidden nor bound.
func (m *Member) SealMsg(ctx context.Context, msg *nats.Msg) (*nats.Msg, error) {
	sealed, err := m.Seal(ctx, msg.Data, []byte(msg.Subject))
	if err != nil {
		return nil, err
	}
	return &nats.Msg{Subject: msg.Subject, Reply: msg.Reply, Header: maps.Clone(msg.Header), Data: sealed}, nil
}

// OpenMsg returns the data of a message that SealMsg made. [IsPermanent] says whether a
// failure is worth another delivery.
func (m *Member) OpenMsg(ctx context.Context, msg *nats.Msg) ([]byte, error) {
	return m.Open(ctx, msg.Data, []byte(msg.Subject))
}

// OpenJetStreamMsg is OpenMsg for a jetstream.Msg.
func (m *Member) OpenJetStreamMsg(ctx context.Context, msg jetstream.Msg) ([]byte, error) {
	return m.Open(ctx, msg.Data(), []byte(msg.Subject()))
}
