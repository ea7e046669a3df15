package accesslog

import (
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestAHungFileHoldsNobodyUpAndEveryEntryIsAccountedFor(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	check(t, syscall.Mkfifo(path, 0o600))
	reader, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	check(t, err)
	defer func() { check(t, reader.Close()) }()
	l, err := Open(path, func(error) {})
	check(t, err)

	const entries = 3 * queueLen
	for range entries {
		l.Record(Entry{Member: "alice"})
	}
	go l.Close()
	text, err := io.ReadAll(reader)
	check(t, err)
	var written, lost uint64
	for _, line := range parse(t, text) {
		if lost += line.Lost; line.Member != "" {
			written++
		}
	}
	if lost == 0 || lost != l.Lost() || written+lost != entries {
		t.Errorf("%d written and %d noted as lost; %d lost of %d", written, lost, l.Lost(), entries)
	}
}
