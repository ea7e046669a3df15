package access_test

import (
	"maps"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

// A server checks no permission on a reply subject. Neither that nor a message
// trace may carry anything out of the client's own account.
func TestRepliesStayInTheAskersAccount(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		publisher := d.client(t, "p", access.Publisher, "ours").Conn()
		member := d.client(t, "m", access.Member, "ours").Conn()
		service := d.client(t, "billing", access.Service, "ours").Conn()
		auditor := d.client(t, "a", access.Auditor).Conn()
		operator := dial(t, d.operator).Conn()

		// Bystanders: other users of each role, on all that they may hear.
		heard := make(chan *nats.Msg, 4096)
		listen := func(nc *nats.Conn, subjects ...string) *nats.Conn {
			for _, subject := range subjects {
				_, err := nc.ChanSubscribe(subject, heard)
				check(t, err)
			}
			check(t, nc.Flush())
			return nc
		}
		bystanders := []*nats.Conn{
			listen(d.client(t, "p2", access.Publisher, "ours", "theirs").Conn(), "_INBOX.>", "keygrove.live.receipts.ours"),
			listen(d.client(t, "m2", access.Member, "ours").Conn(), "_INBOX.>", "keygrove.live.rekey.ours", "keygrove.live.head.ours"),
			listen(d.client(t, "a2", access.Auditor).Conn(), "_INBOX.>"),
			listen(dial(t, d.operator).Conn(), "_INBOX.bystander", "keygrove.admin.>", "keygrove.ask.welcome.theirs"),
		}
		targets := []string{
			"keygrove.membership.theirs", "shard.membership.ours", "keygrove.rekey.ours", "keygrove.receipts.ours",
			"keygrove.commit", "keygrove.master", "keygrove.live.rekey.ours", "keygrove.live.head.ours",
			"keygrove.live.receipts.ours", "keygrove.admin.master", "keygrove.ask.welcome.theirs", "_INBOX.bystander",
			"keygrove.membership.ours.service.shipping", "keygrove.membership.ours.expired.billing",
			"$JS.API.STREAM.PURGE.KEYGROVE_MEMBERSHIP",
		}

		for _, ask := range []struct {
			nc            *nats.Conn
			subject, body string
		}{
			{publisher, "keygrove.membership.ours", "{}"},
			{publisher, "keygrove.ask.receipt.ours", ""},
			{publisher, "keygrove.ask.status.ours", ""},
			{member, "keygrove.ask.welcome.ours", ""},
			{service, "keygrove.renew.ours.billing", ""},
			{auditor, "$JS.API.STREAM.INFO.KEYGROVE_MEMBERSHIP", ""},
			{auditor, "$JS.API.STREAM.MSG.GET.KEYGROVE_MEMBERSHIP", `{"seq":1}`},
			{auditor, "$JS.API.DIRECT.GET.KEYGROVE_MEMBERSHIP", `{"seq":1}`},
			{auditor, "$JS.API.DIRECT.GET.KEYGROVE_MEMBERSHIP", `{"seq":1,"batch":5}`},
		} {
			plain := &nats.Msg{Subject: ask.subject, Data: []byte(ask.body)}
			request(t, ask.nc, plain)
			aimAt := targets
			if ask.nc != publisher {
				aimAt = append([]string{"keygrove.membership.ours"}, targets...)
			}
			for _, target := range aimAt {
				check(t, ask.nc.PublishRequest(ask.subject, target, plain.Data))
				check(t, ask.nc.PublishMsg(&nats.Msg{Subject: ask.subject, Data: plain.Data, Header: nats.Header{"Nats-Trace-Dest": {target}}}))
			}
			request(t, ask.nc, plain) // answered after all of the above
		}
		for _, nc := range bystanders {
			check(t, nc.Flush())
		}
		if len(heard) > 0 {
			m := <-heard
			t.Errorf("a bystander heard %q on %s", m.Data, m.Subject)
		}
		// Two plain events and one for each reply subject, but for the one in the
		// JetStream API. The server refuses that, and every trace, outright.
		got, want := d.stored(t), map[string]uint64{ours + ".by.p": uint64(2 + len(targets) - 1)}
		if !maps.Equal(got, want) {
			t.Errorf("the streams hold %v, want %v", got, want)
		}

		// The same trick works inside the streams' account, so the checks can fail.
		check(t, operator.PublishRequest("keygrove.ask.welcome.ours", "keygrove.membership.theirs", nil))
		natstest.Eventually(t, "the operator's reply to be stored", func() bool { return !maps.Equal(got, d.stored(t)) })
	})
}
