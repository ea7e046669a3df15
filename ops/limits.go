package ops

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"math"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/synadia-io/orbit.go/jetstreamext"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
)

// Limits bound one [Stream.Append] to the rekey stream.
type Limits struct {
	// Records is the server's limits.batch.max_msgs.
	Records int
	// Payload is the lower of the server's max_payload and the stream's max_msg_size.
	Payload int
}

// Limits asks the rekey stream's leader what it accepts.
func (l *Log) Limits(ctx context.Context) (Limits, error) {
	info, err := l.Rekey.info(ctx)
	if err != nil {
		return Limits{}, err
	}
	limits := Limits{Payload: int(l.Rekey.js.Conn().MaxPayload())}
	if size := int(info.Config.MaxMsgSize); size > 0 {
		limits.Payload = min(limits.Payload, size)
	}
	if limits.Records, err = l.batchLimit(ctx); err != nil {
		return Limits{}, l.Rekey.failed("find the batch limit of", err)
	}
	return limits, nil
}

// batchLimit sends a far too late message of a batch that was never begun. The server
// stores nothing, and names its limit in the refusal. No request reports it otherwise.
func (l *Log) batchLimit(ctx context.Context) (int, error) {
	js := l.Rekey.js
	ctx, cancel := context.WithTimeout(ctx, js.Options().DefaultTimeout)
	defer cancel()
	probe := nats.NewMsg(l.Namespace.Subject(events.TopicReceipts, events.NoGroup))
	probe.Header.Set(jetstreamext.BatchIDHeader, rand.Text())
	probe.Header.Set(jetstreamext.BatchSeqHeader, strconv.Itoa(math.MaxInt32))
	reply, err := js.Conn().RequestMsgWithContext(ctx, probe)
	if err != nil {
		return 0, err
	}
	var answer struct{ Error jetstream.APIError }
	_ = json.Unmarshal(reply.Data, &answer) // any other answer will meet the first real batch too
	return cmp.Or(jsapi.BatchLimit(&answer.Error), jsapi.DefaultBatchLimit), nil
}
