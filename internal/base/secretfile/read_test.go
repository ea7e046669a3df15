package secretfile_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/testkit/filetest"
)

func TestReadsTextHoweverItWasSaved(t *testing.T) {
	const want = "-----BEGIN X-----\nName: café\n\nAAAA\n-----END X-----"
	for form, path := range filetest.Saved(t, []byte(want)) {
		for range 2 {
			got, err := secretfile.Read(path)
			if string(bytes.TrimSpace(got)) != want || err != nil {
				t.Errorf("%s: %q, %v", form, got, err)
			}
			clear(got)
		}
	}
}

func TestReadLine(t *testing.T) {
	for form, path := range filetest.Saved(t, []byte("s3cret token")) {
		if got, err := secretfile.ReadLine(path); got != "s3cret token" || err != nil {
			t.Errorf("%s: %q, %v", form, got, err)
		}
	}
	for text, want := range map[string]string{"s3cret\nmore": "several lines", "\ufeff \r\n": "is empty"} {
		path := filetest.Saved(t, []byte(text))["plain"]
		if _, err := secretfile.ReadLine(path); err == nil || !strings.Contains(err.Error(), path) ||
			!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestOnlyReadRefusesAFileOpenToEveryone(t *testing.T) {
	path := filetest.Saved(t, []byte("key"))["plain"]
	for mode, refused := range map[fs.FileMode]bool{0o400: false, 0o440: false, 0o660: false, 0o604: true, 0o602: true} {
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		if _, err := secretfile.Read(path); (err != nil) != refused {
			t.Errorf("Read, mode %o: %v", mode, err)
		}
		if _, err := secretfile.ReadText(path); err != nil {
			t.Errorf("ReadText, mode %o: %v", mode, err)
		}
	}
}

func TestADanglingLinkIsNamed(t *testing.T) {
	link := filepath.Join(t.TempDir(), "key")
	if err := os.Symlink("..data/key", link); err != nil {
		t.Skip(err)
	}
	if _, err := secretfile.Read(link); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "link to ..data/key") {
		t.Errorf("got %v", err)
	}
}

func FuzzNormalize(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00\n\x00"))
	f.Add([]byte("\ufeff a \r\r\nb"))
	f.Fuzz(func(t *testing.T, data []byte) {
		before := bytes.Clone(data)
		if text := secretfile.Normalize(data); bytes.Contains(text, []byte("\r")) || !bytes.Equal(data, before) {
			t.Errorf("%q became %q, and gave %q", before, data, text)
		}
	})
}
