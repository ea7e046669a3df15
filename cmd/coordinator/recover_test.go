package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops"
)

var streams = []string{"KEYGROVE_REKEY", "KEYGROVE_MEMBERSHIP"}

// A history is a log in which Alice and Mallory join, a backup is made, Mallory leaves and
// Carol joins.
type history struct {
	alice, mallory, carol member.Config
	sealed                []byte // before the backup
}

func makeHistory(m *machine, backUp func()) (s history) {
	m.serve()
	ctx, nc := servicetest.Context(m.t), m.dial("").Conn()
	defer nc.Close()
	p := m.publisher(nc)
	s.alice, s.mallory = m.enrol(p, "alice"), m.enrol(p, "mallory")
	var err error
	s.sealed, err = m.follow(nc, s.alice).Seal(ctx, []byte("old"), nil)
	m.check(err)
	backUp()
	_, err = p.Leave(ctx, "staff", "mallory")
	m.check(err)
	s.carol = m.enrol(p, "carol")
	return s
}

// recover is what the operator does on a machine that has lost what came after the backup.
func (s history) recover(m *machine) {
	m.t.Helper()
	line := func(c member.Config) string { return fmt.Sprintf("staff,%s,%s\n", c.Name, c.Identity.KeyID()) }
	printed := m.run(0, "Review it", "recover")
	if want := "group,member,key_id\n" + line(s.alice) + line(s.mallory); printed != want {
		m.t.Fatalf("the roster is\n%swant\n%s", printed, want)
	}
	roster := m.file(strings.Replace(printed, line(s.mallory), line(s.carol), 1))
	m.run(1, "give --admit", "recover", "--roster", roster)
	m.run(0, "1 to remove, 1 to admit, 1 to keep.\nNothing was changed.", "recover", "--roster", roster, "--admit", "--dry-run")
	if err := m.tryServe(); err == nil || !strings.Contains(err.Error(), "coordinator recover") {
		m.t.Fatalf("serving before the recovery gave %v", err)
	}
	m.run(0, "Recovered", "recover", "--roster", roster, "--admit")

	m.serve()
	ctx, js := servicetest.Context(m.t), m.dial("")
	if _, err := member.Follow(ctx, js.Conn(), s.mallory); !errors.Is(err, member.ErrNotMember) {
		m.t.Errorf("the leaver's welcome gave %v", err)
	}
	fresh, err := m.follow(js.Conn(), s.carol).Seal(ctx, []byte("new"), nil)
	m.check(err)
	for want, sealed := range map[string][]byte{"old": s.sealed, "new": fresh} {
		if text, err := m.follow(js.Conn(), s.alice).Open(ctx, sealed, nil); string(text) != want {
			m.t.Errorf("opened %q, %v; want %q", text, err, want)
		}
	}
	if report, err := audit.Verify(ctx, ops.NewLog(js, ""), m.key(), audit.Options{}); err != nil || len(report.Recoveries) != 1 {
		m.t.Errorf("the log gives %+v, %v", report, err)
	}
}

// awaitStreamsGone waits because a cluster can confirm a deletion before every server has
// applied it.
func (m *machine) awaitStreamsGone() {
	js := m.dial("")
	for _, stream := range streams {
		natstest.Eventually(m.t, stream+" is gone", func() bool {
			ctx, cancel := context.WithTimeout(m.t.Context(), 2*time.Second)
			defer cancel()
			_, err := js.Stream(ctx, stream)
			return errors.Is(err, jetstream.ErrStreamNotFound)
		})
	}
}

func TestABackupOfTheEmbeddedServerMovesToANewMachine(t *testing.T) {
	t.Parallel()
	old, out, key := newMachine(t, nil), filepath.Join(t.TempDir(), "backup"), filepath.Join(t.TempDir(), "hr.nk")
	s := makeHistory(old, func() {
		old.run(0, "", "credentials", "issue", "hr", "--role", "publisher", "--group", "staff", "--out", key)
		old.run(0, "through event 2", "backup", out)
	})
	old.run(1, "in use by another coordinator", "recover")
	old.stop()
	old.run(0, "through event 4", "backup", out+"-stopped")
	old.run(1, "overwrites nothing", "restore", out)

	fresh := newMachine(t, nil)
	fresh.run(1, "data directory", "recover")
	fresh.run(0, "revoked since the backup work again", "restore", out)
	fresh.run(2, "--roster FILE", "recover", "--roster", "")
	fresh.run(1, "line 1: no column", "recover", "--roster", fresh.file(""))
	s.recover(fresh)
	fresh.enrol(fresh.publisher(fresh.dial(key).Conn()), "dave")
}

func TestRestoreAndRebuildOnACluster(t *testing.T) {
	t.Parallel()
	cluster := natstest.StartCluster(t)
	m, early, late := newMachine(t, cluster), filepath.Join(t.TempDir(), "early"), filepath.Join(t.TempDir(), "late")
	s := makeHistory(m, func() { m.run(0, "", "backup", early) })
	m.run(0, "", "backup", late)
	standby := newMachine(t, cluster)
	m.check(os.CopyFS(standby.dir, os.DirFS(m.dir)))
	standby.serve()
	js := m.dial("")
	m.awaitStandby(js.Conn())
	m.stop()
	m.run(1, "stop every one", "recover")
	standby.stop()

	// The rekey stream runs ahead, as after copying the streams in the wrong order.
	m.check(errors.Join(os.RemoveAll(filepath.Join(early, streams[0])), os.Rename(filepath.Join(late, streams[0]), filepath.Join(early, streams[0]))))
	for _, stream := range streams {
		m.check(js.DeleteStream(t.Context(), stream))
	}
	m.awaitStreamsGone()
	m.run(0, "Restored", "restore", early)
	s.recover(m)
	for _, name := range streams {
		stream, err := js.Stream(t.Context(), name)
		if m.check(err); stream.CachedInfo().Config.Replicas != 3 {
			t.Errorf("%s has %d replicas", name, stream.CachedInfo().Config.Replicas)
		}
	}

	m.stop()
	masters, err := filepath.Glob(filepath.Join(m.dir, "keyring", "master-*"))
	m.check(err)
	for _, path := range append(masters, string(highwater.In(m.dir, ""))) {
		content, err := os.ReadFile(path)
		m.check(errors.Join(err, os.WriteFile(strings.Replace(path, m.dir, standby.dir, 1), content, 0o600)))
	}
	standby.serve()
	standby.follow(js.Conn(), s.carol)
}

func TestTheNatsCLIWritesAndReadsTheSameBackups(t *testing.T) {
	if _, err := exec.LookPath("nats"); err != nil {
		t.Skip("the nats CLI is not on PATH")
	}
	cluster := natstest.StartCluster(t)
	m, theirs, ours := newMachine(t, cluster), t.TempDir(), filepath.Join(t.TempDir(), "ours")
	nats := func(args ...string) {
		t.Helper()
		o := cluster.Operator
		cmd := exec.CommandContext(t.Context(), "nats", slices.Concat(args, []string{"--server", o.Server, "--nkey", o.NKey, "--tlsca", o.TLSCA})...)
		cmd.Env = []string{"HOME=" + t.TempDir(), "NATS_TIMEOUT=1m"}
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("nats %q: %v\n%s", args, err, out)
		}
	}
	s := makeHistory(m, func() {
		for _, stream := range streams {
			nats("stream", "backup", stream, filepath.Join(theirs, stream), "--no-consumers")
		}
		m.run(0, "", "backup", ours)
	})
	m.stop()

	for _, restore := range []func(){
		func() { m.run(0, "Restored", "restore", theirs) },
		func() {
			for _, stream := range streams {
				nats("stream", "restore", filepath.Join(ours, stream))
			}
		},
	} {
		for _, stream := range streams {
			nats("stream", "rm", "--force", stream)
		}
		m.awaitStreamsGone()
		restore()
		s.recover(m)
		m.stop()
	}
}
