package keygrovetest_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/keygrovetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/connect"
)

func TestARemovalAndAnOutage(t *testing.T) {
	kg, ctx := keygrovetest.Start(t), t.Context()
	kg.Configure("orders", events.Settings{History: events.AllHistory})
	alice, bob := kg.Member("orders", "alice"), kg.Member("orders", "bob")

	kg.Remove("orders", "bob")
	sealed, err := alice.Seal(ctx, []byte("hello"), nil)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := bob.Open(ctx, sealed, nil); !errors.Is(err, member.ErrNotMember) {
		t.Errorf("bob was removed, and got %v", err)
	}

	carol := kg.Member("orders", "carol")
	end := kg.Outage()
	briefly, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
	defer cancel()
	if _, err := carol.Open(briefly, sealed, nil); !errors.Is(err, member.ErrUnreachable) {
		t.Errorf("carol has to fetch the key in an outage, and got %v", err)
	}
	end()
	if got, err := carol.Open(ctx, sealed, nil); string(got) != "hello" {
		t.Errorf("after the outage, carol got %q, %v", got, err)
	}
}

func TestEnrollingAsAnotherServiceBlamesTheCredentials(t *testing.T) {
	client, err := connect.Open(keygrovetest.Start(t).Bundle("worker", "orders", "orders"))
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	_, err = member.Enrol(t.Context(), client.Conn, "producer", member.Config{Group: "orders", TrustSet: client.TrustSet})
	if !errors.Is(err, nats.ErrPermissionViolation) || errors.Is(err, member.ErrUnreachable) {
		t.Errorf("got %v", err)
	}
}
