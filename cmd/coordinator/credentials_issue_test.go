package main

import (
	"os"
	"runtime"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access/bundle"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/publisher"
)

func (m *machine) credentials(code int, says, args string) {
	m.t.Helper()
	m.run(code, says, strings.Fields("credentials "+args)...)
}

func TestABundleIsAllThatAClientNeeds(t *testing.T) {
	m, ctx := newMachine(t, nil), servicetest.Context(t)
	t.Chdir(t.TempDir())
	m.serve()
	m.credentials(0, "use --bundle hr.json", "issue hr --role publisher --group staff --app people --out-bundle hr.json")
	if info, err := os.Stat("hr.json"); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the bundle is %v, %v", info, err)
	}
	m.credentials(0, "people: people.>", "list")
	hr, err := connect.Open("hr.json")
	m.check(err)
	defer hr.Close()
	p, err := publisher.New(hr.Conn, publisher.Config{TrustSet: hr.TrustSet, Namespace: hr.Namespace})
	m.check(err)
	join := events.Event{Op: events.OpJoin, Member: "alice", ID: "hire-1", Actor: "someone else"}
	for _, repeated := range []bool{false, true} {
		if result, err := p.Publish(ctx, "staff", join); err != nil || result.Repeated != repeated {
			t.Fatalf("got %+v, %v", result, err)
		}
	}
	record, err := ops.NewLog(m.dial(""), "").Membership.Get(ctx, 1)
	if m.check(err); record.Subject != "keygrove.membership.staff.by.hr" {
		t.Errorf("the event is stored on %s", record.Subject)
	}
	_, err = hr.JetStream.CreateStream(ctx, jetstream.StreamConfig{Name: "PEOPLE", Subjects: []string{"people.>"}})
	m.check(err)
	_, err = hr.JetStream.Publish(ctx, "people.hired", nil)
	m.check(err)
}

func TestABundleGoesToStandardOutputAlone(t *testing.T) {
	m := newMachine(t, nil)
	t.Chdir(t.TempDir())
	m.serve()
	printed := m.run(0, "Issued auditor", strings.Fields("credentials issue audit --role auditor --out-bundle -")...)
	if files, _ := os.ReadDir("."); len(files) > 0 {
		t.Errorf("it also wrote %v", files)
	}
	m.check(os.WriteFile("audit.json", []byte(printed), 0o600))
	client, err := connect.Open("audit.json")
	m.check(err)
	client.Close()
}

func TestABundleIsCopiedWithChanges(t *testing.T) {
	m := newMachine(t, nil)
	t.Chdir(t.TempDir())
	m.serve()
	m.credentials(0, "for a.example.com,b.example.com:", "issue hr --role auditor --namespace eu --server a.example.com,b.example.com --out-bundle hr.json")
	m.credentials(0, "for c.example.com:", "bundle --bundle hr.json --server nats://u:s3cret@c.example.com --out moved.json")
	m.credentials(0, "Wrote", "bundle --bundle hr.json --namespace keygrove --token t --out other.json")
	load := func(path string) bundle.Bundle {
		b, err := bundle.Load(path)
		m.check(err)
		return b
	}
	hr, moved, other := load("hr.json"), load("moved.json"), load("other.json")
	if moved.Namespace != "eu" || moved.Name != "hr" || moved.NKey != hr.NKey || moved.Trust != string(m.key().PEM()) {
		t.Error("a new server changed more than the server")
	}
	if other.Namespace != "keygrove" || other.NKey != "" || other.Token != "t" || len(other.Servers) != 2 {
		t.Error("flags did not replace the namespace and the credentials")
	}
}

func TestIssuingMistakes(t *testing.T) {
	m := newMachine(t, nil)
	t.Chdir(t.TempDir())
	m.credentials(2, "give the bundle's with --server", "issue a --role auditor --out-bundle a.json")
	m.credentials(1, "give --trust", "issue a --role auditor --server a.example.com --out-bundle a.json")
	m.credentials(2, "needs its servers", "issue a --role auditor --users users.conf --out-bundle a.json")
	m.credentials(2, "none of the others", "issue a --role auditor --out a.nk --out-bundle a.json")
	m.credentials(2, "need --app", "issue a --role member --group g --app-subjects a.>")
	m.credentials(2, "Keygrove's namespace", "issue a --role member --group g --app keygrove")
	m.credentials(2, "needs --account", "imports a --role member --group g --nsc")
	m.credentials(2, "is not 1 to 64", "imports a --role member --group g --nsc --account x';y")
	m.credentials(2, "imports nothing", "imports a --role operator")
	m.credentials(1, "does not exist", "rewrite --users users.conf")
	if files, _ := os.ReadDir("."); len(files) > 0 {
		t.Errorf("the mistakes left %v", files)
	}
	m.serve()
	m.credentials(0, "Issued", "issue a --role auditor --out-bundle a.json")
	m.credentials(1, "never overwritten", "issue b --role auditor --out-bundle a.json")
	m.credentials(1, "no credentials named", "revoke b")
}
