//go:build unix

package main

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// Root may change any file's mode, so the test runs itself again as a user who may not.
func TestAKeyringThatRootOwnsIsUsed(t *testing.T) {
	const user, variable = 4242, "TEST_DATA_DIR"
	m := newMachine(t, nil)
	if dir := os.Getenv(variable); dir != "" {
		m.dir = dir
		m.serve()
		m.enrol(m.publisher(m.dial("").Conn()), "alice")
		return
	}
	if os.Getuid() != 0 {
		t.Skip("this needs root")
	}
	m.serve()
	m.stop()
	home, ring := filepath.Dir(m.dir), filepath.Join(m.dir, "keyring")
	self := filepath.Join(home, "test")
	m.check(os.WriteFile(self, servicetest.Must(os.ReadFile(servicetest.Must(os.Executable()))), 0o700))
	m.check(os.Chmod(filepath.Dir(home), 0o711))
	m.eachFile(home, func(path string, _ fs.FileInfo) error { return os.Chown(path, user, user) })
	m.eachFile(ring, func(path string, info fs.FileInfo) error {
		mode := fs.FileMode(0o440)
		if info.IsDir() {
			mode = 0o550
		}
		return errors.Join(os.Chown(path, 0, user), os.Chmod(path, mode))
	})
	again := exec.CommandContext(t.Context(), self, "-test.run", "^"+t.Name()+"$")
	again.Dir, again.Env = home, []string{variable + "=" + m.dir, "TMPDIR=" + home}
	again.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: user, Gid: user}}
	if output, err := again.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
}
