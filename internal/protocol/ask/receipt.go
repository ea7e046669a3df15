package ask

import (
	"context"
	"errors"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
)

var errNoDigest = errors.New("the receipt does not say which event it is for: upgrade the coordinators before their clients")

// FirstOf returns the question for the receipt that has a duplicate's outcome.
func FirstOf(duplicate events.Receipt) Question {
	return Question{Seq: duplicate.First, Repeat: duplicate.Seq, RepeatDigest: duplicate.Digest}
}

// Receipt asks for the receipt at q.Seq. If q has a digest, the receipt is that event's.
func (c Client) Receipt(ctx context.Context, ns events.Namespace, group string, q Question) (events.Receipt, error) {
	receipt, err := Until[events.Receipt](ctx, c, signed.Receipt, ns.Subject(events.TopicAskReceipt, group), q)
	if err == nil && q.Digest != (events.Digest{}) && receipt.Digest != q.Digest {
		return events.Receipt{}, errNoDigest
	}
	return receipt, err
}
