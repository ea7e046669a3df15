package trust

import (
	"bytes"
	"crypto/ecdh"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/filetest"
)

var key = Key{1, 2, 3}

func loadText(t *testing.T, text []byte) (Key, error) {
	path := filepath.Join(t.TempDir(), "coordinator.pub")
	if err := os.WriteFile(path, text, 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestLoadsAKeyAsEditorsSaveIt(t *testing.T) {
	for name, text := range map[string][]byte{
		"as written":        key.PEM(),
		"CRLF":              bytes.ReplaceAll(key.PEM(), []byte("\n"), []byte("\r\n")),
		"no last newline":   bytes.TrimSpace(key.PEM()),
		"under a comment":   append([]byte("production\n"), key.PEM()...),
		"a byte-order mark": append([]byte("\ufeff"), key.PEM()...),
	} {
		if got, err := loadText(t, text); err != nil || got != key {
			t.Errorf("%s: %v", name, err)
		}
	}
	for form, path := range filetest.Saved(t, key.PEM()) {
		if got, err := Load(path); err != nil || got != key {
			t.Errorf("%s: %v", form, err)
		}
	}
}

func TestRefusesOtherFilesByName(t *testing.T) {
	other, _ := ecdh.X25519().NewPublicKey(key[:])
	der, _ := x509.MarshalPKIXPublicKey(other)
	for name, text := range map[string][]byte{
		"cut":           key.PEM()[:40],
		"a private key": bytes.ReplaceAll(key.PEM(), []byte("PUBLIC"), []byte("PRIVATE")),
		"X25519":        pem.EncodeToMemory(&pem.Block{Type: pemType, Bytes: der}),
	} {
		if _, err := loadText(t, text); err == nil || !strings.Contains(err.Error(), "coordinator.pub: not a coordinator's public key") {
			t.Errorf("%s: %v", name, err)
		}
	}
	for want, text := range map[string][]byte{
		"coordinator.pub is empty": nil,
		"too large":                append(bytes.Repeat([]byte("\n"), 1<<20), key.PEM()...),
	} {
		if _, err := loadText(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Load(filepath.Join(t.TempDir(), "none")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("no file: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(key.PEM())
	f.Fuzz(func(t *testing.T, text []byte) {
		if first, err := Parse(text); err == nil {
			if again, err := Parse(first.PEM()); err != nil || again != first {
				t.Error("the key does not survive being written")
			}
		}
	})
}
