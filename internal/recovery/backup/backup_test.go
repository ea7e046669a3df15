package backup_test

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/disk/highwater"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/recovery/backup"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/proxy"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func siteOf(s *servicetest.Service) backup.Site {
	return backup.Site{JetStream: s.Server.JetStream(), Dir: s.Config.Dir}
}

func emptySite(t *testing.T) backup.Site {
	return backup.Site{JetStream: natstest.Start(t).JetStream(), Dir: t.TempDir()}
}

func create(t *testing.T, site backup.Site) string {
	t.Helper()
	out := filepath.Join(t.TempDir(), "backup")
	_, err := backup.Create(t.Context(), site, out)
	check(t, err)
	return out
}

func TestABackupOfABusyLogVerifiesAndIsHeld(t *testing.T) {
	s := servicetest.Start(t)
	// More than the server sends before it waits for acknowledgements.
	noise := make([]events.Record, 1000)
	for i := range noise {
		noise[i] = events.Record{Subject: "keygrove.membership.noise", Data: make([]byte, 10<<10)}
		_, _ = rand.Read(noise[i].Data)
	}
	_, err := s.Log.Membership.Append(t.Context(), noise)
	check(t, err)
	s.Enrol("g", "alice")

	var traffic errgroup.Group
	done := make(chan struct{})
	traffic.Go(func() error {
		for {
			select {
			case <-done:
				return nil
			default:
				if _, err := s.Publisher.Rotate(t.Context(), "g"); err != nil {
					return err
				}
			}
		}
	})
	out := create(t, siteOf(s))
	close(done)
	check(t, traffic.Wait())

	check(t, filepath.Walk(out, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))
	site := emptySite(t)
	_, err = backup.Restore(t.Context(), site, out, 0)
	check(t, err)
	masters, err := keyring.In(site.Dir).Masters()
	check(t, err)
	report, err := audit.Verify(t.Context(), site.Log(), s.Key(), audit.Options{Masters: masters})
	// The copy may end within a batch, which recovery cuts off.
	if report == nil || report.Events <= uint64(len(noise)) || err != nil && report.Fault.Stream != site.Namespace.RekeyStream() {
		t.Errorf("the restored log gives %+v, %v", report, err)
	}
	if _, err := highwater.In(site.Dir, site.Namespace).Load(); !errors.Is(err, highwater.ErrHeld) {
		t.Errorf("the mark gives %v", err)
	}
}

func TestCreateLeavesAllOrNothing(t *testing.T) {
	site := siteOf(servicetest.Start(t))
	_, err := backup.Create(t.Context(), site, create(t, site))
	wantError(t, err, "never overwritten")

	parent := t.TempDir()
	stranger, typo := site, site
	stranger.Dir, typo.Namespace = t.TempDir(), "typo"
	check(t, keyring.In(stranger.Dir).Create())
	_, err = backup.Create(t.Context(), stranger, filepath.Join(parent, "out"))
	wantError(t, err, "was not written with the keyring")
	_, err = backup.Create(t.Context(), typo, filepath.Join(parent, "out"))
	wantError(t, err, "TYPO_REKEY")
	if left, _ := os.ReadDir(parent); len(left) > 0 {
		t.Errorf("failures left %v", left)
	}
}

func TestRestoreOverwritesNothingAndCanBeTriedAgain(t *testing.T) {
	s := servicetest.Start(t)
	s.Enrol("g", "alice")
	out, site := create(t, siteOf(s)), emptySite(t)
	restore := func(site backup.Site, from string) error {
		_, err := backup.Restore(t.Context(), site, from, 0)
		return err
	}
	wantError(t, restore(siteOf(s), out), "overwrites nothing")
	s.Restart() // so that refusal left no hold
	wantError(t, restore(site, t.TempDir()), "holds no backup of stream")
	stranger := site
	stranger.Dir = t.TempDir()
	check(t, keyring.In(stranger.Dir).Create())
	wantError(t, restore(stranger, out), "another keyring")

	data := filepath.Join(out, "KEYGROVE_REKEY", "stream.arc.s2")
	whole, err := os.ReadFile(data)
	check(t, err)
	flipped := append([]byte{}, whole...)
	flipped[len(flipped)/2] ^= 1
	for _, damaged := range [][]byte{whole[:len(whole)-9], flipped, nil} {
		check(t, os.WriteFile(data, damaged, 0o600))
		wantError(t, restore(site, out), data)
	}
	check(t, os.WriteFile(data, whole, 0o600))

	// The keyring may be kept apart from the log, and is in place by now.
	check(t, os.RemoveAll(keyring.In(out).String()))
	wantError(t, restore(backup.Site{JetStream: site.JetStream, Dir: t.TempDir()}, out), "there is no keyring")
	check(t, restore(site, out))
	report, err := audit.Verify(t.Context(), site.Log(), s.Key(), audit.Options{})
	if check(t, err); report.Events != 1 {
		t.Errorf("the restored log has %d events", report.Events)
	}
}

// A server gives up on a restore if one chunk keeps it busy for 5 s, and it syncs each record.
func TestNoChunkOfARestoreHoldsManyRecords(t *testing.T) {
	const records, mostInAChunk = 3000, 200
	s := servicetest.Start(t)
	batch := slices.Repeat([]events.Record{{Subject: "keygrove.membership.g", Data: []byte(`{"op":"rotate"}`)}}, 1000)
	for range records / len(batch) {
		_, err := s.Log.Membership.Append(t.Context(), batch)
		check(t, err)
	}
	out := create(t, siteOf(s))

	var chunks atomic.Int64
	link := proxy.Intercept(t, natstest.Start(t).URL(), func(subject string) proxy.Fate {
		if strings.HasPrefix(subject, "$JS.SNAPSHOT.RESTORE.KEYGROVE_MEMBERSHIP") {
			chunks.Add(1)
		}
		return proxy.Delivered
	})
	site := backup.Site{JetStream: natstest.JetStream(t, natstest.Connect(t, link.URL())), Dir: t.TempDir()}
	_, err := backup.Restore(t.Context(), site, out, 0)
	check(t, err)
	if last, err := site.Log().Membership.Last(t.Context()); err != nil || last != records || chunks.Load() < records/mostInAChunk {
		t.Errorf("%d records came in %d chunks, %v", last, chunks.Load(), err)
	}
}
