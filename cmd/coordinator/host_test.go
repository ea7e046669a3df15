//go:build unix

package main

import (
	"crypto/x509"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/testkit/filetest"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/ops/connect"
)

func (m *machine) eachFile(dir string, do func(path string, info fs.FileInfo) error) {
	m.t.Helper()
	m.check(filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		return do(path, info)
	}))
}

// allow adds permissions to everything in the data directory.
func (m *machine) allow(bits fs.FileMode) {
	m.eachFile(m.dir, func(path string, info fs.FileInfo) error { return os.Chmod(path, info.Mode()|bits) })
}

func TestTheDataDirectoryMayBeSharedWithAGroupButNotWithEveryone(t *testing.T) {
	t.Parallel()
	m := newMachine(t, nil)
	m.serve()
	m.stop()
	m.allow(0o060)
	m.serve()
	m.run(0, "Installed", "master", "install")
	m.run(0, "Wrote", "backup", filepath.Join(t.TempDir(), "backup"))
	m.stop()
	m.allow(0o004)
	m.run(1, "open to everyone", "serve", "--listen", "127.0.0.1:0", "--http", "off")
}

func TestTheKeyringMayBeASecret(t *testing.T) {
	t.Parallel()
	m := newMachine(t, nil)
	m.serve()
	m.stop()
	key, ring, files := m.key(), filepath.Join(m.dir, "keyring"), map[string][]byte{}
	for _, file := range servicetest.Must(os.ReadDir(ring)) {
		text := servicetest.Must(os.ReadFile(filepath.Join(ring, file.Name())))
		files[file.Name()] = []byte("\ufeff" + strings.ReplaceAll(string(text), "\n", " \r\n"))
	}
	m.check(os.RemoveAll(ring))
	m.check(os.Rename(filetest.Secret(t, files), ring))

	m.serve()
	m.enrol(m.publisher(m.dial("").Conn()), "alice")
	m.run(0, "Wrote", "backup", filepath.Join(t.TempDir(), "backup"))
	if mode := servicetest.Must(os.Stat(filepath.Join(ring, "signing.key"))).Mode(); m.key() != key || mode != 0o440 {
		t.Errorf("the key changed, or its mode, which is %v", mode)
	}
}

func TestCommandsUnderSudoLeaveFilesToTheService(t *testing.T) {
	t.Parallel()
	const service = 4242
	m, home := newMachine(t, nil), t.TempDir()
	if err := os.Chown(home, service, service); err != nil {
		t.Skip("this needs root: ", err)
	}
	m.dir = filepath.Join(home, "data")
	m.run(0, "Issued", "credentials", "issue", "audit", "--role", "auditor", "--out", filepath.Join(home, "audit.nk"))
	m.serve()
	m.enrol(m.publisher(m.dial("").Conn()), "alice")
	m.stop()
	m.run(0, "", "master", "add")
	m.run(0, "Wrote", "backup", filepath.Join(home, "backup"))
	m.dir = filepath.Join(home, "new", "data")
	m.run(0, "Restored", "restore", filepath.Join(home, "backup"))
	m.run(0, "Recovered", "recover", "--roster", m.file(m.run(0, "", "recover")))
	m.eachFile(home, func(path string, info fs.FileInfo) error {
		if stat, ok := info.Sys().(*syscall.Stat_t); !ok || stat.Uid != service || stat.Gid != service {
			t.Errorf("%s is not the service's", path)
		}
		return nil
	})
}

func TestWithoutAHomeOnlyAnExistingDeploymentIsUsed(t *testing.T) {
	m := newMachine(t, nil)
	t.Setenv("HOME", "")
	t.Setenv("XDG_STATE_HOME", "")
	t.Chdir(t.TempDir())
	run := func(command string) string {
		var out strings.Builder
		root := rootCommand()
		root.SetOut(&out)
		root.SetErr(&out)
		code := cli.Run(servicetest.Context(t), root, strings.Fields(command))
		return fmt.Sprint(code, " ", &out)
	}
	const issue = "credentials issue audit --role auditor"
	for _, command := range []string{"serve --listen 127.0.0.1:0 --http off", issue, "restore backup"} {
		if got := run(command); !strings.HasPrefix(got, "2 ") || !strings.Contains(got, "give --data") {
			t.Errorf("%s: %s", command, got)
		}
	}
	if files, _ := os.ReadDir("."); len(files) > 0 {
		t.Errorf("it made %v", files)
	}
	m.dir = connect.DefaultDataDir()
	m.serve()
	if got := run(issue); !strings.HasPrefix(got, "0 Issued") {
		t.Errorf("beside a deployment: %s", got)
	}
}

func TestARenewedCertificateIsServed(t *testing.T) {
	m := newMachine(t, nil)
	cert, key := natstest.Certificate(t)
	oldCert := m.file(string(servicetest.Must(os.ReadFile(cert))))
	greeting, stop := m.startServe("--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--listen-tlscert", cert, "--listen-tlskey", key)
	served := func(authority string) *x509.Certificate {
		nc := natstest.Dial(t, connect.Options{DataDir: m.dir, TLSCA: authority}).Conn()
		return servicetest.Must(nc.TLSConnectionState()).PeerCertificates[0]
	}
	newCert, newKey := natstest.Certificate(t)
	renewed := servicetest.Must(secretfile.ReadCertificate(newCert, newKey)).Leaf

	m.check(os.Rename(newCert, cert))
	m.check(syscall.Kill(os.Getpid(), syscall.SIGHUP))
	if served(oldCert).Equal(renewed) {
		t.Error("a certificate is served without its key")
	}
	m.check(os.Rename(newKey, key))
	if !served(cert).Equal(renewed) {
		t.Error("the old certificate is still served")
	}

	_, url, _ := strings.Cut(greeting, "Health")
	url, _, _ = strings.Cut(strings.TrimSpace(url), "readyz")
	response, err := http.DefaultClient.Do(servicetest.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, url+"metrics", nil)))
	m.check(err)
	defer response.Body.Close()
	want := fmt.Sprint("keygrove_tls_certificate_expiry_timestamp_seconds ", float64(renewed.NotAfter.Unix()))
	if metrics := servicetest.Must(io.ReadAll(response.Body)); !strings.Contains(string(metrics), want) {
		t.Errorf("the metrics lack %s", want)
	}
	if log := stop(); !strings.Contains(log, `"reloaded"`) && !strings.Contains(log, "cannot reload") {
		t.Errorf("SIGHUP left nothing in the log:\n%s", log)
	}
}

func TestADangerousFlagFromTheEnvironmentIsReported(t *testing.T) {
	m := newMachine(t, nil)
	t.Setenv("KEYGROVE_ADMIT", "true")
	t.Setenv("KEYGROVE_NO_AUTH", "true")
	m.run(2, "note: --admit is set by $KEYGROVE_ADMIT", "recover")
	_, stop := m.startServe("--listen", "127.0.0.1:0", "--http", "off")
	if log := stop(); !strings.Contains(log, `"--no-auth is set by $KEYGROVE_NO_AUTH"`) {
		t.Errorf("it logged:\n%s", log)
	}
}

func TestTheHelpSaysWhatAGigabyteIs(t *testing.T) {
	newMachine(t, nil).run(0, "1GB is 2^30 bytes", "serve", "--help")
}
