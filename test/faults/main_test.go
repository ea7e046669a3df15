package faults

import (
	"context"
	"flag"
	"os"
	"testing"
	"time"

	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/trust"
)

func TestMain(m *testing.M) {
	// These tests mostly wait for time-outs and elections. -parallel still overrides this.
	_ = flag.Set("test.parallel", "12")
	natstest.Main(m)
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

// within is for an attempt that is made again, or can only end by running out of time.
func within(t testing.TB, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// newDataDir returns a data directory with a keyring, and the key to trust.
func newDataDir(t testing.TB) (string, trust.Key) {
	dir := t.TempDir()
	must(t, keyring.In(dir).Create())
	signer, err := keyring.In(dir).Signer("")
	must(t, err)
	return dir, signer.Key
}

// standbyDir returns another data directory with the same keyring.
func standbyDir(t testing.TB, original string) string {
	dir := t.TempDir()
	must(t, os.CopyFS(keyring.In(dir).String(), os.DirFS(keyring.In(original).String())))
	_, err := keyring.In(dir).Protect()
	must(t, err)
	return dir
}

// briefly is for a call that can only end by running out of time.
func briefly(t testing.TB) context.Context { return within(t, 200*time.Millisecond) }
