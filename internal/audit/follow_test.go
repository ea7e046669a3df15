package audit_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/audittest"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

func TestAFollowerStopsAtAFault(t *testing.T) {
	server := natstest.Start(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	ok := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	// following returns a follower that has gone through one new commit.
	following := func(l *ledgertest.Log) audit.Follower {
		streams := ops.NewLog(server.JetStream(), l.Signer.Namespace)
		_, err := streams.SetUp(ctx, 1)
		ok(err)
		f := audit.Follower{Log: audittest.Open(t, l), Server: streams}
		ok(f.Log.Replay(ctx, audit.Observer{}))
		l.Publish("ops", `{"op":"join","member":"alice"}`)
		audittest.Commit(t, l, streams)
		if ok(f.Replay(ctx, audit.Observer{})); f.Head() != l.Head() {
			t.Fatalf("the follower is at %s, and the log at %s", f.Head(), l.Head())
		}
		return f
	}
	wantFault := func(f audit.Follower, problem string) {
		t.Helper()
		if fault, found := errors.AsType[*ledger.Fault](f.Replay(ctx, audit.Observer{})); !found || !strings.Contains(fault.Problem, problem) {
			t.Errorf("got %v, want %q", fault, problem)
		}
	}

	l := ledgertest.NewIn(t, 1, "changed")
	f, stored := following(l), len(l.Rekey)
	l.Publish("ops", `{"op":"leave","member":"alice"}`)
	l.Commit()
	l.Membership[1].Data = []byte(`{"op":"rotate"}`)
	_, err := f.Server.Membership.Append(ctx, l.Membership[1:])
	ok(err)
	_, err = f.Server.Rekey.Append(ctx, l.Rekey[stored:])
	ok(err)
	wantFault(f, "not the one that commit 3 covers")

	f = following(ledgertest.NewIn(t, 1, "shortened"))
	ok(server.JetStream().DeleteStream(ctx, f.Server.Rekey.Name()))
	_, err = f.Server.SetUp(ctx, 1)
	ok(err)
	wantFault(f, "lost its tail")
}
