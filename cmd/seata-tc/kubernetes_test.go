package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/seatamysql/seatamysql/internal/tc/cluster"
)

// manifest has the fields of a Service or a StatefulSet that must agree with seata-tc.
type manifest struct {
	Kind     string
	Metadata struct{ Name string }
	Spec     struct {
		ClusterIP       string `yaml:"clusterIP"`
		PublishNotReady bool   `yaml:"publishNotReadyAddresses"`
		ServiceName     string `yaml:"serviceName"`
		PodManagement   string `yaml:"podManagementPolicy"`
		Replicas        int
		Template        struct {
			Spec struct{ Containers []container }
		}
	}
}

type container struct {
	Args []string
	Env  []struct {
		Name, Value string
		From        struct {
			Field struct {
				Path string `yaml:"fieldPath"`
			} `yaml:"fieldRef"`
			Secret struct{ Key string } `yaml:"secretKeyRef"`
		} `yaml:"valueFrom"`
	}
	Ports []struct {
		Name   string
		Number string `yaml:"containerPort"`
	}
	Mounts []struct {
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
	Startup   httpProbe `yaml:"startupProbe"`
	Liveness  httpProbe `yaml:"livenessProbe"`
	Readiness httpProbe `yaml:"readinessProbe"`
}

type httpProbe struct {
	Get struct{ Path, Port string } `yaml:"httpGet"`
}

func readManifests(t *testing.T) map[string]manifest {
	text, err := os.ReadFile("../../deploy/kubernetes.yaml")
	require.NoError(t, err)
	byKind := map[string]manifest{}
	for documents := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var m manifest
		err := documents.Decode(&m)
		if errors.Is(err, io.EOF) {
			return byKind
		}
		require.NoError(t, err)
		byKind[m.Kind] = m
	}
}

// parse reads the container's settings as a pod would. There, $(NAME) stands for a variable that is listed earlier.
func (c container) parse(t *testing.T, pod, namespace string) serveCommand {
	var cli commands
	parser, err := newParser(t.Context(), &cli, streams{})
	require.NoError(t, err)
	var settings []string
	for _, command := range parser.Model.Children {
		for _, flag := range command.Flags {
			if command.Name == "serve" {
				settings = append(settings, flag.Envs...)
			}
		}
	}
	env := map[string]string{}
	expand := func(text string) string {
		return regexp.MustCompile(`\$\(\w+\)`).ReplaceAllStringFunc(text, func(reference string) string {
			name := strings.Trim(reference, "$()")
			require.Contains(t, env, name)
			return env[name]
		})
	}
	fields := map[string]string{"metadata.name": pod, "metadata.namespace": namespace}
	for _, v := range c.Env {
		env[v.Name] = expand(v.Value) + fields[v.From.Field.Path] + v.From.Secret.Key
		if strings.HasPrefix(v.Name, "SEATA_TC_") {
			require.Contains(t, settings, v.Name)
			t.Setenv(v.Name, env[v.Name])
		}
	}
	args := slices.Clone(c.Args)
	for i := range args {
		args[i] = expand(args[i])
	}
	command, err := parser.Parse(args)
	require.NoError(t, err)
	require.Equal(t, "serve", command.Command())
	return cli.Serve
}

func (c container) port(name string) string {
	for _, port := range c.Ports {
		if port.Name == name {
			return port.Number
		}
	}
	return "none"
}

func TestTheStatefulSetsSettingsMakeACluster(t *testing.T) {
	manifests := readManifests(t)
	service, set := manifests["Service"], manifests["StatefulSet"]
	assert.Equal(t, service.Metadata.Name, set.Spec.ServiceName)
	assert.Equal(t, "None", service.Spec.ClusterIP)
	assert.True(t, service.Spec.PublishNotReady)
	assert.Equal(t, "Parallel", set.Spec.PodManagement)

	c, longestNamespace := set.Spec.Template.Spec.Containers[0], strings.Repeat("n", 63)
	for i := range set.Spec.Replicas {
		pod := fmt.Sprint(set.Metadata.Name, "-", i)
		serve := c.parse(t, pod, longestNamespace)
		peers, err := serve.peers()
		require.NoError(t, err)
		require.Len(t, peers, set.Spec.Replicas)
		assert.Equal(t, peers[i], serve.Advertise)
		addr, err := cluster.ParseAddr(serve.Advertise)
		require.NoError(t, err)
		assert.Equal(t, net.JoinHostPort(pod+"."+service.Metadata.Name+"."+longestNamespace+".svc", c.port("clients")), addr)
		assert.Equal(t, "0.0.0.0:"+c.port("clients"), serve.Listen)
		for _, probe := range []httpProbe{c.Startup, c.Liveness, c.Readiness} {
			assert.Equal(t, "0.0.0.0:"+c.port(probe.Get.Port), serve.Admin)
		}
		assert.Equal(t, []string{"token", "admin-token"}, []string{serve.Token, serve.AdminToken})
		assert.True(t, strings.HasPrefix(serve.Data, c.Mounts[0].Path+"/"), serve.Data)
	}
}

func TestTheStatefulSetsProbesLetANewClusterForm(t *testing.T) {
	c := readManifests(t)["StatefulSet"].Spec.Template.Spec.Containers[0]
	nodes := newProcesses(t, 3)
	first := nodes.all[0]
	nodes.start(first)
	first.await(c.Startup.Get.Path)
	assert.True(t, first.passes(c.Liveness.Get.Path), "a node that waits for its peers must not be killed")
	assert.False(t, first.passes(c.Readiness.Get.Path))
	nodes.start(nodes.all[1:]...)
	first.await(c.Readiness.Get.Path)
}
