package clients

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

func TestHvac(t *testing.T) {
	d := newDeployment(t)
	script, err := filepath.Abs("hvac_checks.py")
	check(t, err)
	d.run(fmt.Sprintf("%s %q http://%s", python, script, d.agent(d.join("alice"), "127.0.0.1:0")))
}

// SOPS records the agent's address in the file, so each member's agent has the same one.
func TestSOPS(t *testing.T) {
	d := newDeployment(t)
	alice, bob := d.join("alice"), d.join("bob")
	const secrets = "password: correct horse\n"
	d.write("secrets.yaml", secrets)
	var address string
	on := func(name, flags, listen string, use func(*deployment)) {
		t.Run(name, func(t *testing.T) {
			machine := &deployment{t, d.dir, d.env}
			address = machine.agent(flags, listen)
			use(machine)
		})
	}
	on("alice encrypts", alice, "127.0.0.1:0", func(d *deployment) {
		file := d.run("sops encrypt --hc-vault-transit http://" + address + "/v1/transit/keys/team secrets.yaml | tee secrets.enc.yaml")
		if !strings.Contains(file, "vault:v2:") || strings.Contains(file, "horse") {
			d.t.Errorf("SOPS wrote:\n%s", file)
		}
	})
	on("bob decrypts", bob, address, func(d *deployment) {
		if got := d.run("sops decrypt secrets.enc.yaml"); got != secrets {
			d.t.Errorf("got %q", got)
		}
	})
	on("a later member does not", d.join("carol"), address, func(d *deployment) {
		d.refuse("sops decrypt secrets.enc.yaml", "400")
	})
}

func TestAge(t *testing.T) {
	d := newDeployment(t)
	alice, bob := d.join("alice"), d.join("bob")
	d.run(`head -c 300000 /dev/urandom >plan
		age-keygen -o recovery.key
		age-plugin-keygrove identity` + alice + ` >alice.id
		age-plugin-keygrove identity` + bob + ` >bob.id

		age -e -i alice.id -i recovery.key -o by-age plan
		age -d -i bob.id by-age | cmp - plan
		keygrove decrypt by-age` + bob + ` | cmp - plan
		keygrove encrypt --armor plan by-keygrove` + alice + `
		age -d -i bob.id by-keygrove | cmp - plan

		export KEYGROVE_MEMBER=bob KEYGROVE_IDENTITY=$PWD/bob.key
		age -r "$(age-plugin-keygrove recipient -g team)" plan | age -d -j keygrove | cmp - plan`)

	d.run("age-plugin-keygrove identity" + d.join("carol") + " >carol.id")
	d.refuse("age -d -i carol.id by-age", "not yours to read")
	d.run("age -d -i carol.id -i bob.id by-age | cmp - plan")
	d.run("keygrove rewrap by-age by-age" + alice + `
		age -d -i carol.id by-age | cmp - plan
		age -d -i recovery.key by-age | cmp - plan
		keygrove leave -g team -m bob`)
	d.refuse("age -d -i bob.id by-age", "not a member")
	d.refuse("age -e -i bob.id -o refused plan", "not a member")
}
