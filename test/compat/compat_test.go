package compat

import (
	"archive/zip"
	"context"
	"encoding/json"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/nats-io/nats.go"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/disk/snapshot"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/ops/embedded"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/trust"
)

func TestMain(m *testing.M) { natstest.Main(m) }

// What a fixture holds, besides each reader's identity and sealed data.
const (
	dataDir     = "data"
	backupDir   = "backup"
	archiveFile = "archive.gz"
	memberKey   = "member.nk"
	verdictFile = "verdict.json"

	group, associated = "team", "invoice 7"
	repeatedID        = "hire-bob"
)

var readers = map[string]member.Suite{"classic": member.X25519, "hybrid": member.MLKEM768X25519}

// A verdict is the part of `replayer verify` that a log must always get.
type verdict struct {
	OK                         bool
	Head                       string
	Events, Rekeys, Recomputed uint64
}

// A site is the working directory of a fixture.
type site struct {
	*testing.T
	dir string
}

func (s site) path(name string) string { return filepath.Join(s.dir, name) }

func (s site) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s site) run(program string, args ...string) []byte {
	s.Helper()
	cmd := exec.CommandContext(s.Context(), natstest.Binary(s, program), args...)
	cmd.Dir, cmd.Env, cmd.Stderr = s.dir, []string{"KEYGROVE_DATA=" + dataDir}, s.Output()
	out, err := cmd.Output()
	if err != nil {
		s.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
	return out
}

func (s site) verify(args ...string) (v verdict) {
	s.Helper()
	s.check(json.Unmarshal(s.run("replayer", append([]string{"verify", "--format", "json", "--keyring", dataDir + "/keyring"}, args...)...), &v))
	return v
}

func (s site) serve(config coordinator.Config) (*service.Service, *publisher.Publisher) {
	s.Helper()
	config.Dir, config.Logger = s.path(dataDir), zaptest.NewLogger(s, zaptest.Level(zap.WarnLevel))
	running, err := service.StartEmbedded(context.WithoutCancel(s.Context()), config, embedded.Config{Listen: "127.0.0.1:0"})
	s.check(err)
	s.Cleanup(func() { _ = running.Stop() })
	s.check(running.AwaitReady(servicetest.Context(s)))
	p, err := publisher.New(s.dial(""), publisher.Config{TrustSet: s.trust()})
	s.check(err)
	return running, p
}

func (s site) trust() trust.Set {
	s.Helper()
	keys, err := trust.LoadSet(datadir.Dir(s.path(dataDir)).Trust())
	s.check(err)
	return keys
}

func (s site) dial(nkey string) *nats.Conn {
	return natstest.Dial(s, connect.Options{DataDir: s.path(dataDir), NKey: nkey}).Conn()
}

func (s site) follow(name string) *member.Member {
	s.Helper()
	identity, err := member.LoadIdentity(s.path(name + ".key"))
	s.check(err)
	config := member.Config{Group: group, Name: name, Identity: identity, TrustSet: s.trust()}
	m, err := member.Follow(servicetest.Context(s), s.dial(s.path(memberKey)), config)
	s.check(err)
	s.Cleanup(m.Close)
	return m
}

func unpack(t *testing.T, fixture string) (s site, want verdict) {
	s = site{t, t.TempDir()}
	files, err := zip.OpenReader(fixture)
	s.check(err)
	defer func() { _ = files.Close() }()
	s.check(os.CopyFS(s.dir, files))
	s.check(filepath.WalkDir(s.dir, func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, 0o700) }))
	text, err := os.ReadFile(s.path(verdictFile))
	s.check(err)
	s.check(json.Unmarshal(text, &want))
	return s, want
}

// wantWhole shows that old data opens, old ids are known, and the log can grow.
func (s site) wantWhole(want verdict) {
	_, p := s.serve(coordinator.Config{})
	ctx := servicetest.Context(s)
	for name := range readers {
		m := s.follow(name)
		for sender := range readers {
			sealed, err := os.ReadFile(s.path(sender + ".kg"))
			s.check(err)
			if text, err := m.Open(ctx, sealed, []byte(associated)); err != nil || string(text) != "from "+sender {
				s.Errorf("%s opened %q, %v", name, text, err)
			}
		}
		rotated, err := p.Rotate(ctx, group)
		s.check(err)
		s.check(m.Await(ctx, rotated.Epoch))
	}
	if again, err := p.Join(ctx, group, "bob", events.KeyID{}, publisher.WithID(repeatedID)); err != nil || !again.Repeated {
		s.Errorf("a repeated join gave %+v, %v", again, err)
	}
	if got := s.verify("--since", want.Head); !got.OK || got.Recomputed != got.Rekeys || got.Events <= want.Events {
		s.Errorf("the grown log gets %+v", got)
	}
}

func TestEveryFixtureOpens(t *testing.T) {
	t.Parallel()
	fixtures, _ := filepath.Glob("testdata/*.zip")
	if len(fixtures) == 0 {
		t.Fatal("no fixtures")
	}
	for _, fixture := range fixtures {
		for name, prepare := range map[string]func(site, verdict){
			"store": func(site, verdict) {},
			"log alone": func(s site, _ verdict) {
				s.check(os.Remove(string(snapshot.In(s.path(dataDir), ""))))
			},
			"backup": func(s site, _ verdict) {
				s.check(os.RemoveAll(s.path(dataDir)))
				s.run("coordinator", "restore", backupDir)
				s.check(os.WriteFile(s.path("roster.csv"), s.run("coordinator", "recover"), 0o600))
				s.run("coordinator", "recover", "--roster", "roster.csv")
			},
			"archive": func(s site, want verdict) {
				if got := s.verify("--archive", archiveFile); got != want {
					s.Errorf("got %+v, want %+v", got, want)
				}
			},
		} {
			t.Run(filepath.Base(fixture)+"/"+name, func(t *testing.T) {
				t.Parallel()
				s, want := unpack(t, fixture)
				prepare(s, want)
				s.wantWhole(want)
			})
		}
	}
}
