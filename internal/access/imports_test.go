package access_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/synadia-io/orbit.go/jetstreamext"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

const ours = "keygrove.membership.ours"

func TestBatchesCrossTheImports(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		publisher, auditor := d.client(t, "p", access.Publisher, "ours"), d.client(t, "a", access.Auditor)
		request(t, publisher.Conn(), &nats.Msg{Subject: "keygrove.ask.status.ours"})

		batch := make([]*nats.Msg, 1000)
		for i := range batch {
			batch[i] = &nats.Msg{Subject: ours, Data: fmt.Append(nil, i)}
		}
		ack, err := jetstreamext.PublishMsgBatch(t.Context(), publisher, batch)
		check(t, err)
		if ack.Sequence != 1000 {
			t.Fatalf("the batch ended at sequence %d", ack.Sequence)
		}

		// A follower may answer, and may be behind.
		natstest.Eventually(t, "one request to read the whole batch", func() bool {
			messages, err := jetstreamext.GetBatch(t.Context(), auditor, ns.MembershipStream(), len(batch))
			check(t, err)
			read := 0
			for m, err := range messages {
				if err != nil {
					break
				}
				if string(m.Data) != fmt.Sprint(read) {
					t.Fatalf("message %d is %q", read, m.Data)
				}
				read++
			}
			return read == len(batch)
		})
	})
}

// What JetStream's headers let a publisher do, and what they do not.
func TestPublishersHeaders(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		const theirs = "keygrove.membership.theirs"
		us, them := d.client(t, "us", access.Publisher, "ours").Conn(), d.client(t, "them", access.Publisher, "theirs").Conn()
		send := func(nc *nats.Conn, subject string, header nats.Header) string {
			return string(request(t, nc, &nats.Msg{Subject: subject, Header: header, Data: []byte("{}")}).Data)
		}
		send(them, theirs, nil)

		for _, header := range []nats.Header{
			{"Nats-Rollup": {"all"}},
			{"Nats-Rollup": {"sub"}},
			{"Nats-TTL": {"1s"}},
			{"Nats-Incr": {"+1"}},
			{"Nats-Schedule": {"@every 1s"}, "Nats-Schedule-Target": {theirs}},
		} {
			if answer := send(us, ours, header); !strings.Contains(answer, `"error"`) {
				t.Errorf("%v was accepted: %s", header, answer)
			}
		}
		if got := d.stored(t); len(got) != 1 || got[theirs+".by.them"] != 1 {
			t.Errorf("the streams hold %v, want the one event", got)
		}

		t.Run("another group's last sequence leaks", func(t *testing.T) {
			answer := send(us, ours, nats.Header{
				jetstream.ExpectedLastSubjSeqHeader: {"99"}, jetstream.ExpectedLastSubjSeqSubjHeader: {theirs + ".by.them"},
			})
			if !strings.Contains(answer, "wrong last sequence: 1") {
				t.Errorf("docs/access.md is out of date: %s", answer)
			}
		})
		t.Run("message ids are shared between groups", func(t *testing.T) {
			send(us, ours, nats.Header{jetstream.MsgIDHeader: {"guessed"}})
			if answer := send(them, theirs, nats.Header{jetstream.MsgIDHeader: {"guessed"}}); !strings.Contains(answer, `"duplicate"`) {
				t.Errorf("docs/access.md is out of date: %s", answer)
			}
		})
	})
}
