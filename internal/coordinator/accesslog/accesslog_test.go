package accesslog

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
)

type line struct {
	Member string
	Lost   uint64
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func parse(t *testing.T, text []byte) (lines []line) {
	t.Helper()
	for text := range strings.Lines(string(text)) {
		var l line
		check(t, json.Unmarshal([]byte(text), &l))
		lines = append(lines, l)
	}
	return lines
}

func awaitOnly(t *testing.T, path string, want line) {
	t.Helper()
	natstest.Eventually(t, "the line is written", func() bool {
		text, _ := os.ReadFile(path)
		lines := parse(t, text)
		return len(lines) == 1 && lines[0] == want
	})
}

func TestSurvivesEveryKindOfRotationWithoutASignal(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.log")
	l, err := Open(path, func(err error) {
		if err != nil {
			t.Error(err)
		}
	})
	check(t, err)
	defer l.Close()
	for name, rotate := range map[string]func() error{
		"moved":             func() error { return os.Rename(path, path+".1") },
		"moved and made":    func() error { check(t, os.Rename(path, path+".1")); return os.WriteFile(path, nil, 0o600) },
		"truncated":         func() error { return os.Truncate(path, 0) },
		"deleted\n\"\u2028": func() error { return os.Remove(path) },
	} {
		check(t, rotate())
		l.Record(Entry{Member: name})
		awaitOnly(t, path, line{Member: name})
	}
}

func TestSaysHowManyLinesItCouldNotWrite(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "logs")
	path := filepath.Join(dir, "access.log")
	var failing atomic.Bool
	report := func(err error) { failing.Store(err != nil) }
	if _, err := Open(path, report); err == nil || !strings.Contains(err.Error(), path) {
		t.Fatalf("without its directory: %v", err)
	}
	check(t, os.Mkdir(dir, 0o700))
	l, err := Open(path, report)
	check(t, err)
	defer l.Close()

	check(t, os.RemoveAll(dir))
	for range 3 {
		l.Record(Entry{})
	}
	natstest.Eventually(t, "the loss is reported", func() bool { return failing.Load() && l.Lost() == 3 })
	check(t, os.Mkdir(dir, 0o700))
	awaitOnly(t, path, line{Lost: 3})
	natstest.Eventually(t, "the failure has ended", func() bool { return !failing.Load() })
}
