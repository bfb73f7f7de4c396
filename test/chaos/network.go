//go:build linux

package main

import (
	"errors"
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
)

// clientsIP is this process's address, on the bridge that joins the replicas' namespaces.
const clientsIP = "10.0.0.100"

func execute(input string, words ...string) (string, error) {
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Stdin = strings.NewReader(input)
	output, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", strings.Join(words, " "), err, output)
	}
	return string(output), nil
}

func makeBridge() error {
	interfaces, err := net.Interfaces()
	if err != nil {
		return err
	}
	for _, i := range interfaces {
		if i.Flags&net.FlagUp != 0 {
			return errors.New("this network namespace is in use; run scripts/chaos, which makes a new one")
		}
	}
	_, err = execute(`link set lo up
		link add name hub type bridge
		address add `+clientsIP+`/24 dev hub
		link set hub up`, "ip", "-batch", "-")
	return err
}

// host is a network namespace on the bridge.
type host struct{ name, ip string }

func (h host) namespace() string { return "chaos-" + h.name }

// inside makes a command run on the host.
func (h host) inside(words ...string) []string {
	return append([]string{"ip", "netns", "exec", h.namespace()}, words...)
}

func (h host) create() error {
	_, err := execute(fmt.Sprintf(`netns add %[1]s
		link add name %[1]s type veth peer name eth0 netns %[1]s
		link set %[1]s master hub up`, h.namespace()), "ip", "-batch", "-")
	if err != nil {
		return err
	}
	_, err = execute(`link set lo up
		address add `+h.ip+`/24 dev eth0
		link set eth0 up`, h.inside("ip", "-batch", "-")...)
	return err
}

// drop discards arriving packets that match an nftables expression. The sender gets no error, as on a real network.
func (h host) drop(match string) error {
	_, err := execute(`add table ip chaos
		add chain ip chaos arriving { type filter hook input priority 0; }
		add rule ip chaos arriving iifname eth0 `+match+" counter drop\n", h.inside("nft", "-f", "-")...)
	return err
}

var packetCount = regexp.MustCompile(`counter packets (\d+)`)

// mend ends all dropping, and returns how many packets it hit.
func (h host) mend() (dropped int, err error) {
	rules, err := execute("", h.inside("nft", "list", "ruleset")...)
	if err != nil {
		return 0, err
	}
	for _, match := range packetCount.FindAllStringSubmatch(rules, -1) {
		count, _ := strconv.Atoi(match[1]) // The pattern admits only digits.
		dropped += count
	}
	_, err = execute("", h.inside("nft", "flush", "ruleset")...)
	return dropped, err
}
