package keygrovetest

import (
	"context"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/connect"
)

func TestRevokingAServicesCredentialsEmptiesIt(t *testing.T) {
	kg := Start(t)
	kg.Configure("orders", events.Settings{ReplicaTimeout: events.Duration(time.Second)})
	client, err := connect.Open(kg.Bundle("worker", "orders", "orders"))
	kg.check(err)
	defer client.Close()
	if _, err := member.Enrol(briefly(t), client.Conn, "other", member.Config{Group: "orders", TrustSet: client.TrustSet}); err == nil {
		t.Error("the credentials enrol a replica of another service")
	}
	for range 2 {
		m, err := member.Enrol(kg.context(), client.Conn, client.Name, member.Config{Group: "orders", TrustSet: client.TrustSet})
		kg.check(err)
		defer m.Close()
	}
	kg.check(access.Registry(datadir.Dir(kg.dir).Users()).Revoke(kg.context(), "worker"))
	natstest.Eventually(t, "the group is empty", func() bool {
		status, err := kg.Publisher.Status(kg.context(), "orders")
		return err == nil && status.Members == 0
	})
}

func briefly(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	t.Cleanup(cancel)
	return ctx
}
