package layers

import (
	"go/build"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const (
	root   = "../.."
	module = "github.com/keygrove/keygrove/"
)

// packages returns each package's imports, without those of its tests. The module's own
// packages are named by their directory.
func packages(t *testing.T) map[string][]string {
	t.Helper()
	all := map[string][]string{}
	err := fs.WalkDir(os.DirFS(root), ".", func(dir string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || dir == "." {
			return err
		}
		_, noModule := os.Stat(filepath.Join(root, dir, "go.mod"))
		if noModule == nil || entry.Name() == "testdata" || entry.Name()[0] == '.' {
			return fs.SkipDir
		}
		if files, _ := filepath.Glob(filepath.Join(root, dir, "*.go")); len(files) == 0 {
			return nil
		}
		pkg, err := build.ImportDir(filepath.Join(root, dir), 0)
		all[dir] = pkg.Imports
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

// folders returns the folders of the table of layers, from the top down.
func folders(t *testing.T) (all []string) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(root, "docs/architecture.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "\n## Layers\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, row := range regexp.MustCompile("(?m)^\\|[^|]*\\| `([a-z/]+)` \\|").FindAllStringSubmatch(section, -1) {
		all = append(all, row[1])
	}
	return all
}

func within(pkg string, folders ...string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return strings.HasPrefix(pkg+"/", folder+"/") })
}

func TestImportsRunDownTheLayers(t *testing.T) {
	order := folders(t)
	row := func(pkg string) int {
		return slices.IndexFunc(order, func(folder string) bool { return within(pkg, folder) })
	}
	for pkg, imports := range packages(t) {
		if row(pkg) < 0 {
			t.Errorf("%s is in no folder of the layers in docs/architecture.md", pkg)
		}
		for _, path := range imports {
			switch imported, ours := strings.CutPrefix(path, module); {
			case !ours:
			case row(imported) >= 0 && row(imported) < row(pkg):
				t.Errorf("%s imports %s, which is above it in docs/architecture.md", pkg, imported)
			case within(imported, "internal/testkit") && !within(pkg, "internal/testkit", "test"):
				t.Errorf("%s imports %s, which is only for tests", pkg, imported)
			}
		}
	}
}

func TestInternalHasAtMostSixteenFolders(t *testing.T) {
	if entries, err := os.ReadDir(filepath.Join(root, "internal")); err != nil || len(entries) > 16 {
		t.Errorf("internal/ has %d entries, %v", len(entries), err)
	}
}

func TestPurePackagesImportNoIO(t *testing.T) {
	all := packages(t)
	for _, pkg := range []string{"tree", "events", "projection", "rekey"} {
		for _, path := range all[pkg] {
			if within(path, "os", "net", "syscall", "log", "github.com/nats-io") {
				t.Errorf("%s imports %s", pkg, path)
			}
		}
	}
}

func TestClientLibrariesLinkNoServerOrLogger(t *testing.T) {
	for pkg := range packages(t) {
		// keygrovetest and ops/embedded exist to run a server.
		if within(pkg, "internal", "cmd", "test", "tools", "examples", "keygrovetest", "ops/embedded") {
			continue
		}
		linked, err := exec.CommandContext(t.Context(), "go", "list", "-deps", module+pkg).Output()
		if err != nil {
			t.Fatal(err)
		}
		for _, path := range strings.Fields(string(linked)) {
			if within(path, "github.com/nats-io/nats-server", "go.uber.org/zap", "github.com/prometheus", "github.com/spf13",
				module+"internal/coordinator", module+"internal/interop") {
				t.Errorf("%s links %s", pkg, path)
			}
		}
	}
}
