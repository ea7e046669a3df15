package natstest

import (
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"
)

const module = "github.com/keygrove/keygrove"

var built struct {
	sync.Mutex
	dir      string // set by Main
	programs map[string]error
}

// Main runs a package's tests, and then removes the programs that they built.
// Call it from TestMain in a package that uses [Binary] or [StartProcesses].
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "keygrove-programs-")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	built.dir, built.programs = dir, map[string]error{}
	m.Run() // the test binary exits with this result
}

// Binary returns the path of "coordinator", "keygrove" or "replayer". Each is
// built once in a test process, and all into one directory.
func Binary(t testing.TB, name string) string {
	t.Helper()
	return build(t, "cmd/"+name)
}

func build(t testing.TB, pkg string) string {
	t.Helper()
	built.Lock()
	defer built.Unlock()
	if built.dir == "" {
		t.Fatal("building a program needs: func TestMain(m *testing.M) { natstest.Main(m) }")
	}
	program := filepath.Join(built.dir, path.Base(pkg))
	if runtime.GOOS == "windows" {
		program += ".exe"
	}
	err, tried := built.programs[pkg]
	if !tried {
		err = Build(pkg, "-o", program)
		built.programs[pkg] = err
	}
	if err != nil {
		t.Fatal(err)
	}
	return program
}

// Build runs `go build` on one of this module's packages.
func Build(pkg string, flags ...string) error {
	cmd := exec.Command("go", slices.Concat([]string{"build", "-buildvcs=false"}, flags, []string{module + "/" + pkg})...)
	cmd.Dir, cmd.Env = startDir, startEnv
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("build %s: %w\n%s", pkg, err, output)
	}
	return nil
}

// Tests change the directory and the environment, and the go command needs the
// original ones to find the module and its caches.
var (
	startDir, _ = os.Getwd()
	startEnv    = os.Environ()
)

// ModuleRoot returns the directory of go.mod.
func ModuleRoot(t testing.TB) string {
	t.Helper()
	for dir := startDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatalf("no go.mod in or above %s", startDir)
	return ""
}
