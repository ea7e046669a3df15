package main

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/ops/connect"
)

func TestCredentialsAreIssuedListedAndRevokedWhileServing(t *testing.T) {
	t.Parallel()
	m, ctx := newMachine(t, nil), servicetest.Context(t)
	m.serve()
	issue := func(name string, flags ...string) string {
		key := filepath.Join(t.TempDir(), name+".nk")
		m.run(0, "Issued", append([]string{"credentials", "issue", name, "--out", key}, flags...)...)
		return key
	}
	hrKey := issue("hr", "--role", "publisher", "--group", "staff,guests")
	hr := m.dial(hrKey).Conn()
	alice := m.follow(m.dial(issue("alice", "--role", "member", "--group", "staff")).Conn(), m.enrol(m.publisher(hr), "alice"))
	auditor := ops.NewLog(m.dial(issue("audit", "--role", "auditor")), "")
	m.check(errors.Join(hr.Publish("keygrove.membership.board", nil), hr.Flush()))
	if err := hr.LastError(); !errors.Is(err, nats.ErrPermissionViolation) {
		t.Errorf("changing another group gave %v", err)
	}

	var listed struct{ Credentials []access.User }
	m.check(json.Unmarshal([]byte(m.run(0, "", "credentials", "list", "--format", "json")), &listed))
	if users := listed.Credentials; len(users) != 3 || users[0].Name != "hr" || users[0].NKey != hr.Opts.Nkey || len(users[0].Groups) != 2 {
		t.Errorf("listed %+v", users)
	}

	m.run(0, "Revoked", "credentials", "revoke", "hr")
	if _, err := connect.Dial(connect.Options{DataDir: m.dir, NKey: hrKey}); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("the revoked key gave %v", err)
	}
	natstest.Eventually(t, "the revoked connection to end", hr.IsClosed)
	if table := m.run(0, "alice", "credentials", "list"); strings.Contains(table, "publisher") {
		t.Errorf("still listed:\n%s", table)
	}

	rotated, err := m.publisher(m.dial("").Conn()).Rotate(ctx, "staff")
	m.check(errors.Join(err, alice.Await(ctx, rotated.Epoch)))
	if report, err := audit.Verify(ctx, auditor, m.key(), audit.Options{}); err != nil || report.Events != 2 {
		t.Errorf("the auditor found %+v, %v", report, err)
	}
}

func TestCredentialsMistakes(t *testing.T) {
	m, keys := newMachine(t, nil), t.TempDir()
	t.Chdir(keys)
	run := m.credentials
	run(1, "does not exist", "list")
	run(2, "needs at least one group", "issue ann --role member")
	run(2, "is not one of", "issue ann --role king")
	run(2, "letters, digits", "issue ../ann --role auditor")
	run(2, "give one NAME", "revoke")

	run(0, "from its next start", "issue ann --role auditor")
	run(1, "already has credentials", "issue ann --role auditor --out other.nk")
	run(1, "never overwritten", "issue bob --role auditor --out ann.nk")
	run(1, "no credentials named", "revoke bob")
	if files, _ := os.ReadDir(keys); len(files) != 1 {
		t.Errorf("the key files are %v", files)
	}
	run(0, "copy users.conf to every server", "issue c1 --role coordinator --users users.conf")

	m.serve()
	m.dial("ann.nk")
	if _, err := connect.Dial(connect.Options{DataDir: m.dir, NKey: "c1.nk"}); !errors.Is(err, nats.ErrAuthorization) {
		t.Errorf("a cluster's user got %v from the embedded server", err)
	}
}
