package coordinator_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/trust"
)

// flipBit changes one bit of a stopped server's store, in the record that holds text.
func flipBit(t *testing.T, s *servicetest.Service, stream, text string) {
	t.Helper()
	s.Server.Stop()
	blocks, err := filepath.Glob(filepath.Join(s.Server.StoreDir(), "*", "*", "streams", stream, "msgs", "*.blk"))
	if err != nil || len(blocks) != 1 {
		t.Fatalf("the store has blocks %v, %v", blocks, err)
	}
	block, err := os.ReadFile(blocks[0])
	check(t, err)
	block[bytes.Index(block, []byte(text))] ^= 1
	check(t, os.WriteFile(blocks[0], block, 0o600))
	s.Server.Restart()
}

func TestAFirstStartMakesAPrivateKeyringAndAPublicKey(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	if key, err := trust.Load(filepath.Join(s.Config.Dir, datadir.TrustFile)); err != nil || key != s.Key() {
		t.Errorf("got %v, %v", key, err)
	}
	files, _ := filepath.Glob(filepath.Join(keyring.In(s.Config.Dir).String(), "*"))
	for _, file := range files {
		if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s: %v, %v", file, info.Mode(), err)
		}
	}
	if len(files) != 2 {
		t.Errorf("the keyring has %v", files)
	}
}

func TestADataDirectoryInUseIsRefused(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	_, err := servicetest.Run(t, s.Config)
	wantRefusal(t, err, "in use by another coordinator", "--data")
	s.Join(group, "alice")
}

func TestAMissingOrWrongKeyringIsRefused(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	s.Join(group, "alice")
	own, other := s.Config.Dir, t.TempDir()
	in := func(dir string) servicetest.Option { return func(c *coordinator.Config) { c.Dir = dir } }

	wantRefusal(t, s.TryRestart(in(other)), "no keyring", "backup")
	check(t, keyring.In(other).Create())
	wantRefusal(t, s.TryRestart(), "not written with the keyring", "--namespace")

	s.Restart(in(own))
	if report := verify(t, s); report.Events != 1 || report.Strays != 0 {
		t.Errorf("the refused starts left %+v", report)
	}
}

func TestAKeyringWithoutTheMasterIsRefused(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	s.Join(group, "alice")
	ring := keyring.In(s.Config.Dir)
	masters, err := ring.Masters()
	check(t, err)
	for id := range masters {
		check(t, os.Remove(ring.MasterFile(id)))
		wantRefusal(t, s.TryRestart(), id.String(), "copy its file")
	}
}

func TestALogThatLostItsTailIsRefused(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	s.Join(group, "alice")
	earlier := filepath.Join(t.TempDir(), "store")
	s.Server.Stop()
	check(t, os.CopyFS(earlier, os.DirFS(s.Server.StoreDir())))
	s.Server.Restart()
	s.Leave(group, "alice")
	check(t, s.Stop())

	s.Server.Stop()
	check(t, os.RemoveAll(s.Server.StoreDir()))
	check(t, os.Rename(earlier, s.Server.StoreDir()))
	s.Server.Restart()
	wantRefusal(t, s.TryRestart(), "shorter than it was", "coordinator recover")
}

func TestADamagedLogIsRefused(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct{ stream, text string }{
		{"KEYGROVE_MEMBERSHIP", "alice"},
		{"KEYGROVE_REKEY", `"outcome"`},
	} {
		t.Run(tc.stream, func(t *testing.T) {
			s := servicetest.Start(t)
			s.Enrol(group, "alice")
			s.Enrol(group, "bob")
			check(t, s.Stop())
			flipBit(t, s, tc.stream, tc.text)
			wantRefusal(t, s.TryRestart(), tc.stream, "coordinator recover")
		})
	}
}

func TestAStreamThatDiscardsHistoryIsRefused(t *testing.T) {
	t.Parallel()
	s, ctx := servicetest.Start(t), servicetest.Context(t)
	js := s.Server.JetStream()
	stream, err := js.Stream(ctx, s.Log.Membership.Name())
	check(t, err)
	config := stream.CachedInfo().Config
	config.MaxAge = time.Hour
	_, err = js.UpdateStream(ctx, config)
	check(t, err)
	wantRefusal(t, s.TryRestart(), "older than 1h", "nats stream edit")
}

func TestASmallPayloadLimitIsRefused(t *testing.T) {
	t.Parallel()
	server := natstest.Start(t, natstest.MaxPayload(4096))
	_, err := servicetest.Run(t, coordinator.Config{Dir: t.TempDir(), Dial: servicetest.Dialer(server.URL())})
	wantRefusal(t, err, "max_payload is 4096", "raise it")
}
