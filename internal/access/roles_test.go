package access_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops/connect"
)

// The tables' columns: a publisher, a member and the service "billing" of group "ours", a
// publisher of all groups, an auditor, an auditor of another namespace, and the operator.
const columns = "P M B * A S O"

var requests = []struct{ allowed, subject, body string }{
	{"P . . * . . O", "keygrove.membership.ours", "{}"},
	{". . . * . . O", "keygrove.membership.theirs", "{}"},
	{". . . . . . O", "keygrove.membership.ours.more", "{}"},
	{". . . . . . O", "shard.membership.ours", "{}"},
	{". . . . . . O", "keygrove.membership.ours.by.p", "{}"},
	{". . B . . . O", "keygrove.membership.ours.service.billing", "{}"},
	{". . . . . . O", "keygrove.membership.theirs.service.billing", "{}"},
	{". . . . . . O", "keygrove.membership.ours.service.shipping", "{}"},
	{". . . . . . O", "keygrove.membership.ours.service.billing.more", "{}"},
	{". . . . . . O", "keygrove.membership.ours.expired.billing", "{}"},
	{". . . . . . O", "shard.membership.ours.service.billing", "{}"},
	{". . B . . . O", "keygrove.renew.ours.billing", ""},
	{". . . . . . O", "keygrove.renew.theirs.billing", ""},
	{". . . . . . O", "keygrove.renew.ours.shipping", ""},
	{"P . B * . . O", "keygrove.ask.receipt.ours", ""},
	{". . . * . . O", "keygrove.ask.receipt.theirs", ""},
	{"P . . * . . O", "keygrove.ask.status.ours", ""},
	{". . . * . . O", "keygrove.ask.status.theirs", ""},
	{". M B . . . O", "keygrove.ask.welcome.ours", ""},
	{". . . . . . O", "keygrove.ask.welcome.theirs", ""},
	{". . . . . . O", "keygrove.admin.status", ""},
	{". . . . . . O", "keygrove.rekey.ours", "x"},
	{". . . . . . O", "keygrove.receipts.ours", "x"},
	{". . . . . . O", "keygrove.commit", "x"},
	{". . . . . . O", "keygrove.master", "x"},
	{". . . . A . O", "$JS.API.STREAM.INFO.KEYGROVE_MEMBERSHIP", ""},
	{". . . . A . O", "$JS.API.STREAM.INFO.KEYGROVE_REKEY", ""},
	{". . . . A . O", "$JS.API.STREAM.MSG.GET.KEYGROVE_MEMBERSHIP", `{"seq":1}`},
	{". . . . A . O", "$JS.API.STREAM.MSG.GET.KEYGROVE_REKEY", `{"seq":1}`},
	{". . . . A . O", "$JS.API.DIRECT.GET.KEYGROVE_MEMBERSHIP", `{"seq":1}`},
	{". . . . A . O", "$JS.API.DIRECT.GET.KEYGROVE_REKEY", `{"seq":1}`},
	{". . . . . S O", "$JS.API.STREAM.INFO.SHARD_MEMBERSHIP", ""},
	{". . . . . . O", "$JS.API.DIRECT.GET.KEYGROVE_MEMBERSHIP.keygrove.membership.ours", ""},
	{". . . . . . O", "$JS.API.STREAM.NAMES", ""},
	{". . . . . . O", "$JS.API.CONSUMER.CREATE.KEYGROVE_MEMBERSHIP", `{"stream_name":"KEYGROVE_MEMBERSHIP","config":{}}`},
	{". . . . . . O", "$JS.API.STREAM.CREATE.KV_KEYGROVE_LEASE", `{"name":"KV_KEYGROVE_LEASE","subjects":["$KV.KEYGROVE_LEASE.>"]}`},
	{". . . . . . O", "$KV.KEYGROVE_LEASE.leader", "x"},
	{". . . . . . O", "$JS.API.STREAM.MSG.DELETE.KEYGROVE_MEMBERSHIP", `{"seq":1}`},
	{". . . . . . O", "$JS.API.STREAM.PURGE.KEYGROVE_MEMBERSHIP", ""},
	{". . . . . . O", "$JS.API.STREAM.DELETE.KV_KEYGROVE_LEASE", ""},
}

// Each row is a subscription, and a subject on which the coordinator then sends.
var subscriptions = []struct{ allowed, subject, sent string }{
	{". M B . . . O", "keygrove.live.rekey.ours", "keygrove.live.rekey.ours"},
	{". . . . . . O", "keygrove.live.rekey.theirs", "keygrove.live.rekey.theirs"},
	{". . . . . . O", "keygrove.live.rekey.*", "keygrove.live.rekey.ours"},
	{". . . . . . O", "shard.live.rekey.ours", "shard.live.rekey.ours"},
	{". M B . . . O", "keygrove.live.head.ours", "keygrove.live.head.ours"},
	{". . . . . . O", "keygrove.live.head.theirs", "keygrove.live.head.theirs"},
	{"P . B * . . O", "keygrove.live.receipts.ours", "keygrove.live.receipts.ours"},
	{". . . * . . O", "keygrove.live.receipts.theirs", "keygrove.live.receipts.theirs"},
	{". . . . . . O", "keygrove.rekey.ours", "keygrove.rekey.ours"},
	{". . . . . . O", "keygrove.receipts.ours", "keygrove.receipts.ours"},
	{". . . . . . O", "keygrove.commit", "keygrove.commit"},
	{". . . . . . O", "keygrove.master", "keygrove.master"},
	{". . . . . . O", "keygrove.membership.ours", "keygrove.membership.ours"},
	{". . . . . . O", "keygrove.ask.welcome.ours", "keygrove.ask.welcome.ours"},
	{". . . . . . O", "keygrove.renew.ours.billing", "keygrove.renew.ours.billing"},
	{". . . . . . O", "keygrove.admin.master", "keygrove.admin.master"},
	{". . . . . . O", ">", "keygrove.commit"},
}

func TestRoleTable(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		if _, err := connect.Dial(d.anonymous); !errors.Is(err, nats.ErrAuthorization) {
			t.Errorf("an anonymous client got %v", err)
		}
		users := map[string]*nats.Conn{
			"P": d.client(t, "p", access.Publisher, "ours").Conn(),
			"M": d.client(t, "m", access.Member, "ours").Conn(),
			"B": d.client(t, "billing", access.Service, "ours").Conn(),
			"*": d.client(t, "all", access.Publisher, access.AllGroups).Conn(),
			"A": d.client(t, "a", access.Auditor).Conn(),
			"S": dial(t, d.issue(access.User{Name: "s", Role: access.Auditor, Namespace: shard})).Conn(),
			"O": dial(t, d.operator).Conn(),
		}
		cells := func(action, allowed string, cell func(t *testing.T, nc *nats.Conn, allowed bool)) {
			for _, column := range strings.Fields(columns) {
				t.Run(column+" "+action, func(t *testing.T) { cell(t, users[column], strings.Contains(allowed, column)) })
			}
		}
		for _, row := range requests {
			cells("sends "+row.subject, row.allowed, func(t *testing.T, nc *nats.Conn, allowed bool) {
				if !allowed {
					refused(t, nc, row.subject)
					return
				}
				answer := request(t, nc, &nats.Msg{Subject: row.subject, Data: []byte(row.body)})
				if strings.Contains(string(answer.Data), `"error"`) || answer.Header.Get("Status") != "" {
					t.Errorf("answered with %v %s", answer.Header, answer.Data)
				}
			})
		}
		for _, subject := range []string{"keygrove.live.rekey.ours", "keygrove.live.head.ours", "keygrove.live.receipts.ours", "_INBOX.x"} {
			cells("sends "+subject, "O", func(t *testing.T, nc *nats.Conn, allowed bool) {
				check(t, nc.Publish(subject, nil))
				if denied(t, nc, "Publish", subject) == allowed {
					t.Errorf("allowed is %v, want %v", !allowed, allowed)
				}
			})
		}
		for _, row := range subscriptions {
			cells("hears "+row.subject, row.allowed, func(t *testing.T, nc *nats.Conn, allowed bool) {
				sub, err := nc.SubscribeSync(row.subject)
				check(t, err)
				if denied(t, nc, "Subscription", row.subject) == allowed {
					t.Fatalf("allowed is %v, want %v", !allowed, allowed)
				}
				if allowed {
					d.sendUntilHeard(t, row.sent, sub)
				}
				check(t, sub.Unsubscribe())
			})
		}
	})
}

func refused(t *testing.T, nc *nats.Conn, subject string) {
	t.Helper()
	check(t, nc.PublishRequest(subject, nc.NewInbox(), nil))
	if !denied(t, nc, "Publish", subject) {
		t.Error("the server did not refuse")
	}
}

func (d *deployment) sendUntilHeard(t *testing.T, subject string, sub *nats.Subscription) {
	t.Helper()
	natstest.Eventually(t, "a message on "+sub.Subject, func() bool {
		check(t, d.coordinator.Conn().Publish(subject, []byte("x")))
		_, err := sub.NextMsg(50 * time.Millisecond)
		return err == nil
	})
}

func TestAServiceOfAllGroupsKeepsToItsName(t *testing.T) {
	onBoth(t, func(t *testing.T, d *deployment) {
		nc := d.client(t, "billing", access.Service, access.AllGroups).Conn()
		request(t, nc, &nats.Msg{Subject: "keygrove.membership.any.service.billing"})
		request(t, nc, &nats.Msg{Subject: "keygrove.renew.any.billing"})
		for _, subject := range []string{"keygrove.membership.any", "keygrove.membership.any.service.shipping", "keygrove.renew.any.shipping"} {
			refused(t, nc, subject)
		}
		if got := d.stored(t); len(got) != 1 || got["keygrove.membership.any.service.billing"] != 1 {
			t.Errorf("the streams hold %v", got)
		}
	})
}
