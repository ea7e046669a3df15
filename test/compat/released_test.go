package compat

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/rekey"
)

// These are the messages of the clients of commit 06a5d0e, spelled out so that no change to
// today's libraries changes them. Today's coordinator must go on answering them.
func TestReleasedClientsWorkWithTodaysCoordinator(t *testing.T) {
	t.Parallel()
	s, _ := unpack(t, "testdata/v1.zip")
	running, _ := s.serve(coordinator.Config{HeadInterval: 20 * time.Millisecond})
	ctx, verifier := servicetest.Context(t), signed.NewVerifier(running.Key().Set(), "")
	operator, reader := s.dial(""), s.dial(s.path(memberKey))
	request := func(nc *nats.Conn, subject string, body []byte) []byte {
		return servicetest.Must(nc.RequestWithContext(ctx, "keygrove."+subject+"."+group, body)).Data
	}
	subscribe := func(nc *nats.Conn, subject string) func() []byte {
		sub := servicetest.Must(nc.SubscribeSync("keygrove.live." + subject + "." + group))
		s.check(nc.Flush())
		return func() []byte { return servicetest.Must(sub.NextMsgWithContext(ctx)).Data }
	}

	identity := servicetest.Must(member.LoadIdentity(s.path("classic.key")))
	welcome := func(wanted byte) *rekey.Welcome {
		body := slices.Concat([]byte("\x01\x80\x04team\x07classic\x00\x20\x20"), identity.PublicKey().Bytes, make([]byte, 16+1+32), []byte{wanted})
		answer := servicetest.Must(verifier.Open(signed.Welcome, body, request(reader, "ask.welcome", body)))
		// Without a Block, this refuses any byte that the first release did not know.
		return servicetest.Must(identity.OpenWelcome(&rekey.Request{Group: group, Member: "classic", PublicKey: identity.PublicKey(), Epoch: uint64(wanted)}, answer))
	}
	current := welcome(0)
	nextRekey, nextReceipts := subscribe(reader, "rekey"), subscribe(operator, "receipts")

	type receipt struct {
		Seq, Epoch, First uint64
		Outcome           string
	}
	var ack struct{ Seq uint64 }
	const leave = `{"op":"leave","member":"hybrid","id":"exit","actor":"hr","time":"last week","history":7}`
	s.check(json.Unmarshal(request(operator, "membership", []byte(leave)), &ack))
	want := receipt{Seq: ack.Seq, Epoch: current.Key.Epoch + 1, Outcome: "applied"}
	for live := (struct{ Receipts []receipt }{}); !slices.Contains(live.Receipts, want); { // the last commit may be announced again
		s.check(json.Unmarshal(servicetest.Must(verifier.OpenJSON(signed.Receipts, nil, nextReceipts())), &live))
	}

	request(operator, "membership", []byte(leave))
	question := fmt.Appendf(nil, `{"nonce":"1","seq":%d,"repeat":%d}`, ack.Seq, ack.Seq+1)
	natstest.Eventually(t, "a repeat gets the first outcome", func() bool {
		var answer struct{ Result receipt }
		s.check(json.Unmarshal(servicetest.Must(verifier.OpenJSON(signed.Receipt, question, request(operator, "ask.receipt", question))), &answer))
		return answer.Result == want
	})

	event := &rekey.Event{}
	for event.Epoch != want.Epoch {
		event = servicetest.Must(rekey.ParseEvent(servicetest.Must(verifier.Open(signed.Rekey, nil, nextRekey()))))
	}
	position := event.Position(verifier.Deployment)
	if _, secret, err := current.Path.Climb(event, position.Context); err != nil || secret != welcome(0).Key.Secret {
		t.Errorf("the rekey event does not lead to the next key: %v", err)
	}
	if head := servicetest.Must(rekey.ParseHead(servicetest.Must(verifier.Open(signed.Head, nil, subscribe(reader, "head")())))); head.Group != group {
		t.Errorf("got %+v", head)
	}
	sealed := servicetest.Must(rekey.ParseSealed(servicetest.Must(os.ReadFile(s.path("hybrid.kg")))))
	if text, err := welcome(byte(sealed.Epoch)).Key.Open(sealed, []byte(associated)); string(text) != "from hybrid" {
		t.Errorf("a past epoch's key opens %q, %v", text, err)
	}
}

func TestAReceiptOfTheFirstReleaseCountsOnlyForItsOwnEvent(t *testing.T) {
	t.Parallel()
	s, _ := unpack(t, "testdata/v1.zip")
	running, _ := s.serve(coordinator.Config{})
	ctx, nc := servicetest.Context(t), s.dial("")
	client := ask.Client{Conn: nc, Verifier: new(signed.NewVerifier(running.Key().Set(), ""))}
	for _, seq := range []uint64{1, 10} {
		record := servicetest.Must(ops.NewLog(natstest.JetStream(t, nc), "").Membership.Get(ctx, seq))
		q := ask.Question{Seq: seq, Digest: events.DefaultNamespace.Digest(record.Subject, record.Data)}
		if got, err := client.Receipt(ctx, "", group, q); err != nil || got.Seq != seq {
			t.Errorf("got %+v, %v", got, err)
		}
		q.Digest[0]++
		if _, err := client.Receipt(ctx, "", group, q); !ask.Lost.Is(err) {
			t.Errorf("another event's digest gives %v", err)
		}
	}
}
