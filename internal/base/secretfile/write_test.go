package secretfile_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// wantOnly checks a file's content, and that nothing was left beside it.
func wantOnly(t *testing.T, path, content string) {
	t.Helper()
	if got, err := secretfile.Read(path); string(got) != content+"\n" || err != nil {
		t.Errorf("the file holds %q, %v; want %q", got, err, content)
	}
	if files, _ := os.ReadDir(filepath.Dir(path)); len(files) != 1 {
		t.Errorf("the directory holds %v", files)
	}
}

func TestOfRacingCreatorsOneWins(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	winners := make(chan string, 8)
	var racers sync.WaitGroup
	for i := range cap(winners) {
		racers.Go(func() {
			if err := secretfile.Create(path, fmt.Append(nil, i)); err == nil {
				winners <- fmt.Sprint(i)
			} else if !errors.Is(err, fs.ErrExist) {
				t.Error(err)
			}
		})
	}
	if racers.Wait(); len(winners) != 1 {
		t.Fatalf("%d creators won", len(winners))
	}
	wantOnly(t, path, <-winners)
}

func TestCreateFollowsNoLink(t *testing.T) {
	target, link := filepath.Join(t.TempDir(), "target"), filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(target, link); err != nil {
		t.Skip(err)
	}
	if err := secretfile.Create(link, []byte("secret")); !errors.Is(err, fs.ErrExist) {
		t.Errorf("got %v", err)
	}
	if _, err := os.Stat(target); err == nil {
		t.Error("the secret went where the link points")
	}
}

func TestReplaceIsAllOrNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	replace := func(content string, outcome error) error {
		return secretfile.Replace(path, 0o600, func(w io.Writer) error {
			_, err := io.WriteString(w, content)
			return errors.Join(err, outcome)
		})
	}
	if err := errors.Join(replace("first", nil), replace("second", nil)); err != nil {
		t.Fatal(err)
	}
	full := errors.New("disk full")
	if err := replace(strings.Repeat("x", 1<<20), full); !errors.Is(err, full) {
		t.Errorf("got %v", err)
	}
	wantOnly(t, path, "second")
}

func TestErrorsNameCauseAndPlace(t *testing.T) {
	dir := t.TempDir()
	open, large, lost := filepath.Join(dir, "open"), filepath.Join(dir, "large"), filepath.Join(dir, "no", "key")
	if err := errors.Join(
		secretfile.Create(open, []byte("secret")), os.Chmod(open, 0o644), secretfile.Create(large, make([]byte, secretfile.MaxSize+1)),
	); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{open: "chmod 600 " + open, large: "too large", dir: "is a directory", lost: lost} {
		if data, err := secretfile.Read(path); data != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("reading %s gave %v, want %q", path, err, want)
		}
	}
	if err := secretfile.Create(lost, nil); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), lost) {
		t.Errorf("creating in a missing directory gave %v", err)
	}
}
