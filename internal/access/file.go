package access

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"

	"github.com/nats-io/nkeys"

	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// A users file is nats-server configuration. The list that it was made from
// is at its top, in comments, so the two always agree.
const (
	fileHeader    = "# Keygrove users, format 2. Change this file only with 'coordinator credentials'.\n"
	format1Header = "# Keygrove users, format 1. Change this file only with 'coordinator credentials'.\n"
	userPrefix    = "# user "
	appPrefix     = "# app "
	endOfList     = "# end of users\n"
	maxFileSize   = 64 << 20
)

// A Revision is the hash of a users file's content.
type Revision string

func revisionOf(content []byte) Revision { return Revision(fmt.Sprintf("%x", sha256.Sum256(content))) }

// A listing is what a users file was made from.
type listing struct {
	users []User
	// apps is the storage limit of each application that was ever issued, by name. An
	// application outlasts its users, since a server that is reloaded without an account
	// does not serve its streams when the account returns.
	apps map[string]int64
}

// Load reads a users file. A missing one lists nobody.
func Load(path string) ([]User, Revision, error) {
	list, revision, err := load(path)
	return list.users, revision, err
}

func load(path string) (list listing, _ Revision, _ error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return list, revisionOf(nil), nil
	} else if err != nil {
		return list, "", err
	}
	defer func() { _ = f.Close() }()
	content, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return list, "", err
	}
	list, err = parse(content)
	if err != nil {
		return list, "", fmt.Errorf("users file %s: %w", path, err)
	}
	return list, revisionOf(content), nil
}

func save(path string, list listing) (Revision, error) {
	content, err := format(list)
	if err != nil {
		return "", err
	}
	// Never write what could not be read back.
	if _, err := parse(content); err != nil {
		return "", fmt.Errorf("users file %s: %w", path, err)
	}
	return revisionOf(content), writeFile(path, content)
}

func writeFile(path string, content []byte) error {
	return secretfile.ReplaceBytes(path, 0o644, content)
}

func format(list listing) ([]byte, error) {
	content := []byte(fileHeader)
	for _, u := range list.users {
		record, err := json.Marshal(u)
		if err != nil {
			return nil, err
		}
		content = fmt.Appendf(content, "%s%s\n", userPrefix, record)
	}
	apps := map[string]int64{}
	maps.Copy(apps, list.apps)
	maps.Copy(apps, appStores(list.users))
	for _, name := range slices.Sorted(maps.Keys(apps)) {
		content = fmt.Appendf(content, "%s%s %d\n", appPrefix, name, apps[name])
	}
	config, err := serverConfig(list.users, apps)
	return fmt.Appendf(content, "%s\n%s", endOfList, config), err
}

func parse(content []byte) (listing, error) {
	if len(content) > maxFileSize {
		return listing{}, fmt.Errorf("over the limit of %d MiB", maxFileSize>>20)
	}
	content = bytes.TrimLeft(secretfile.Normalize(content), "\n")
	lines, ok := bytes.CutPrefix(content, []byte(fileHeader))
	if !ok {
		lines, ok = bytes.CutPrefix(content, []byte(format1Header))
	}
	if !ok {
		return listing{}, errors.New("line 1: not written by this version of 'coordinator credentials'")
	}
	list, names, keys := listing{apps: map[string]int64{}}, map[string]bool{}, map[string]bool{}
	number := 1
	for line := range bytes.Lines(lines) {
		if number++; string(line) == endOfList {
			return list, nil
		}
		if name, store, ok := parseApp(line); ok {
			list.apps[name] = store
			continue
		}
		u, err := parseUser(line)
		if err == nil && (names[u.Name] || keys[u.NKey]) {
			err = fmt.Errorf("the name or key of %q is listed twice", u.Name)
		}
		if err != nil {
			return listing{}, fmt.Errorf("line %d: %w", number, err)
		}
		names[u.Name], keys[u.NKey] = true, true
		list.users = append(list.users, u)
	}
	return listing{}, errors.New("the list of users is cut short")
}

func parseApp(line []byte) (name string, store int64, ok bool) {
	_, err := fmt.Sscanf(string(line), appPrefix+"%s %d\n", &name, &store)
	return name, store, err == nil && validName.MatchString(name) && store > 0
}

func parseUser(line []byte) (u User, err error) {
	record, ok := bytes.CutPrefix(line, []byte(userPrefix))
	if !ok {
		return u, errors.New("expected a user or an application")
	}
	if err := json.Unmarshal(record, &u); err != nil {
		return u, err
	}
	if !nkeys.IsValidPublicUserKey(u.NKey) {
		return u, errors.New("nkey is not a user's public key")
	}
	return u, u.Check()
}
