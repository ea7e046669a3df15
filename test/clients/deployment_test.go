// Package clients drives Keygrove's programs with unchanged stock clients. It needs sops,
// age and nats on the PATH, and Debian's python3-hvac. .ci/clients installs them.
package clients

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

const token = "the-token-of-the-tests"

// python is Debian's, which has Debian's packages.
const python = "/usr/bin/python3"

func TestMain(m *testing.M) {
	bin, err := os.MkdirTemp("", "keygrove-clients-")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(bin) }()
	build := exec.Command("go", "build", "-C", "../..", "-o", bin,
		"./cmd/coordinator", "./cmd/keygrove", "./cmd/age-plugin-keygrove", "./examples/orders/producer", "./examples/orders/worker")
	if out, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, out))
	}
	os.Setenv("PATH", bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	m.Run()
}

// A deployment is a coordinator, and a directory in which programs run beside it.
type deployment struct {
	t   *testing.T
	dir string
	env []string
}

func newDeployment(t *testing.T) *deployment {
	d := &deployment{t: t, dir: t.TempDir()}
	d.env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + d.dir, "KEYGROVE_TIMEOUT=1m", "VAULT_TOKEN=" + token}
	d.write("token", token+"\n")
	d.start("coordinator", "serve", "--listen", "127.0.0.1:0", "--http", "off")
	eventually(t, "the coordinator answers", func() bool { return d.command("keygrove", "status").Run() == nil })
	return d
}

func (d *deployment) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = d.dir, d.env
	return cmd
}

// run returns what a shell command prints. It must succeed.
func (d *deployment) run(script string) string {
	d.t.Helper()
	cmd := d.command("bash", "-euo", "pipefail", "-c", script)
	cmd.Stderr = d.t.Output()
	out, err := cmd.Output()
	if err != nil {
		d.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

// refuse runs a shell command that must fail and say why.
func (d *deployment) refuse(script, says string) {
	d.t.Helper()
	out, err := d.command("bash", "-c", script).CombinedOutput()
	if err == nil || !strings.Contains(string(out), says) {
		d.t.Errorf("%s: %v, want a failure with %q:\n%s", script, err, says, out)
	}
}

// start runs a program until the test ends, and returns the lines that it prints.
func (d *deployment) start(program string, args ...string) <-chan string {
	d.t.Helper()
	cmd := d.command(program, args...)
	printed, out := io.Pipe()
	cmd.Stdout, cmd.Stderr = out, out
	check(d.t, cmd.Start())
	lines, done := make(chan string, 1000), make(chan struct{})
	go func() {
		_ = cmd.Wait()
		_ = out.Close()
	}()
	go func() {
		defer close(done)
		defer close(lines)
		for scanner := bufio.NewScanner(printed); scanner.Scan(); {
			d.t.Log(filepath.Base(program)+":", scanner.Text())
			select {
			case lines <- scanner.Text():
			default:
			}
		}
	}()
	d.t.Cleanup(func() {
		_ = cmd.Process.Signal(os.Interrupt)
		<-done
	})
	return lines
}

// await returns the first group of the next line that matches.
func (d *deployment) await(lines <-chan string, pattern string) string {
	d.t.Helper()
	for timeout := time.After(time.Minute); ; {
		select {
		case line, open := <-lines:
			if match := regexp.MustCompile(pattern).FindStringSubmatch(line); match != nil {
				return match[1]
			} else if !open {
				d.t.Fatalf("the program ended without printing %s", pattern)
			}
		case <-timeout:
			d.t.Fatalf("no line matches %s", pattern)
		}
	}
}

// join adds a member to the group "team", and returns the flags that act as it.
func (d *deployment) join(name string) string {
	d.run(fmt.Sprintf(`keygrove join -g team -m %s --key-id "$(keygrove keygen --out %[1]s.key)"`, name))
	return fmt.Sprintf(" --group team --member %s --identity %[1]s.key", name)
}

// agent starts an agent, and returns the address that it listens on.
func (d *deployment) agent(flags, listen string) string {
	return d.await(d.start("keygrove", strings.Fields("agent --token-file token --listen "+listen+flags)...), `address=(\S+)`)
}

func (d *deployment) write(name, content string) {
	check(d.t, os.WriteFile(filepath.Join(d.dir, name), []byte(content), 0o600))
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("timed out until", what)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
