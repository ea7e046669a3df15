//go:build unix

package orders

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// programs builds the producer and the worker, and returns their directory.
func programs(t *testing.T) string {
	dir := t.TempDir()
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-ldflags=-s", "-o", dir, "./producer", "./worker").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return dir
}

// A process is a running producer or worker.
type process struct {
	*exec.Cmd
	stdout, stderr string // files
}

func start(t *testing.T, program, bundle, input string) process {
	dir := t.TempDir()
	p := process{exec.CommandContext(t.Context(), program), filepath.Join(dir, "stdout"), filepath.Join(dir, "stderr")}
	stdout, stderr := must(os.Create(p.stdout)), must(os.Create(p.stderr))
	p.Env, p.Stdin, p.Stdout, p.Stderr = []string{"KEYGROVE_BUNDLE=" + bundle}, strings.NewReader(input), stdout, stderr
	if err := errors.Join(p.Start(), stdout.Close(), stderr.Close()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if _ = p.Wait(); t.Failed() {
			t.Logf("%s logged:\n%s", filepath.Base(program), p.log())
		}
	})
	return p
}

func (p process) log() string { return string(must(os.ReadFile(p.stderr))) }

func (p process) orders() []string { return strings.Fields(string(must(os.ReadFile(p.stdout)))) }

// name waits until a worker has enrolled and is consuming.
func (p process) name(t *testing.T) (name string) {
	eventually(t, "a worker is up", func() bool {
		name = strings.TrimSuffix(regexp.MustCompile(`worker/\w+:`).FindString(p.log()), ":")
		return name != ""
	})
	return name
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	poll, timeout := time.Tick(20*time.Millisecond), time.After(3*time.Minute)
	for !holds() {
		select {
		case <-poll:
		case <-timeout:
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
