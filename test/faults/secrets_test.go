package faults

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

func TestNoSecretReachesALogLineMetricOrError(t *testing.T) {
	s := startScenario(t)
	ctx := servicetest.Context(t)
	out, err := os.Create(filepath.Join(t.TempDir(), "said"))
	must(t, err)
	defer func() { _ = out.Close() }()
	fateOf, _ := once("keygrove.commit", proxy.Lost)
	s.Restart(s.through(fateOf), func(c *coordinator.Config) {
		c.Logger = zap.New(zapcore.NewCore(zapcore.NewJSONEncoder(zap.NewProductionEncoderConfig()), out, zap.DebugLevel))
	})
	secrets := s.secrets()

	leave := s.removeBob()
	s.finish(leave)
	secrets = append(secrets, s.secrets()...)
	sealed, err := s.alice.Seal(ctx, []byte("hello"), nil)
	must(t, err)
	stranger := s.aliceConfig
	stranger.Name = "nobody"
	_, refused := member.Follow(ctx, s.Server.Connect(), stranger)
	_, removed := s.bob.Open(ctx, sealed, nil)
	_, forged := s.alice.Open(ctx, sealed, []byte("other associated data"))
	_, rejected := s.Publisher.Publish(ctx, team, events.Event{Op: events.OpLeave, Member: "nobody"})
	page := httptest.NewRecorder()
	s.Handler().ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))

	ring := keyring.In(s.Config.Dir)
	masters, err := ring.Masters()
	must(t, err)
	for id, master := range masters {
		secrets = append(secrets, master)
		text, err := os.ReadFile(ring.MasterFile(id))
		must(t, err)
		must(t, os.WriteFile(ring.MasterFile(id), text[:len(text)-10], 0o600))
	}
	for _, err := range []error{refused, removed, forged, rejected, s.TryRestart()} {
		if err == nil {
			t.Fatal("a call that should fail gave no error")
		}
		fmt.Fprintf(out, "%v %#v\n", err, err)
	}
	fmt.Fprintf(out, "%s %+v %#v %+v %#v", page.Body, s.alice, s.alice, s.aliceConfig, s.aliceConfig)

	said, err := os.ReadFile(out.Name())
	if must(t, err); !bytes.Contains(said, []byte("commits are failing")) {
		t.Fatalf("the log lacks the failed commit:\n%s", said)
	}
	for _, secret := range secrets {
		part := secret[:12]
		for _, form := range []string{
			string(part), fmt.Sprintf("%x", part), fmt.Sprintf("%X", part), fmt.Sprintf("%d", part)[1:24],
			fmt.Sprintf("%#v", part)[len("[]byte{"):50], base64.StdEncoding.EncodeToString(part), base64.URLEncoding.EncodeToString(part),
		} {
			if bytes.Contains(said, []byte(form)) {
				t.Errorf("a secret was written as %q", form)
			}
		}
	}
}

// secrets returns the team's key, and those of all its nodes.
func (s *scenario) secrets() (all [][32]byte) {
	masters, err := keyring.In(s.Config.Dir).Masters()
	must(s.t, err)
	natstest.Eventually(s.t, "the team's secrets", func() bool {
		return s.View(s.t.Context(), func(l *ledger.Ledger, _ time.Time) error {
			g := l.State().Group(team)
			for m := range g.Members() {
				path, err := l.Sender(g).Path(masters, m.Leaf)
				if err != nil {
					return err
				}
				for _, node := range path {
					all = append(all, node.Secret)
				}
			}
			key, err := l.Sender(g).EpochKey(masters)
			all = append(all, key.Secret)
			return err
		}) == nil
	})
	return all
}
