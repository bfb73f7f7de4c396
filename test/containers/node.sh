#!/bin/bash
# Starts a Kubernetes of one node inside the sandbox: etcd, the control plane, containerd, the kubelet, kube-proxy and CoreDNS.

node_ip=10.240.0.1

# Usage: daemon COMMAND...
daemon() { "$@" &>"/var/log/$1.log" & }

start_control_plane() {
	ip link add uplink up type bridge
	ip address add "$node_ip/24" dev uplink
	ip route add default dev uplink
	local pki=/etc/kubernetes/pki init=(--apiserver-advertise-address "$node_ip" --kubernetes-version "$(kubeadm version -o short)")
	rm -rf /etc/kubernetes
	kubeadm init phase certs all "${init[@]}" >/dev/null
	kubeadm init phase kubeconfig super-admin "${init[@]}" >/dev/null
	export KUBECONFIG=/etc/kubernetes/super-admin.conf

	daemon etcd --data-dir /run/etcd
	daemon kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address "$node_ip" --service-cluster-ip-range 10.96.0.0/12 \
		--client-ca-file $pki/ca.crt --tls-cert-file $pki/apiserver.crt --tls-private-key-file $pki/apiserver.key \
		--service-account-issuer https://kubernetes.default.svc --service-account-key-file $pki/sa.pub --service-account-signing-key-file $pki/sa.key \
		--kubelet-client-certificate $pki/apiserver-kubelet-client.crt --kubelet-client-key $pki/apiserver-kubelet-client.key \
		--kubelet-preferred-address-types InternalIP
	await kubectl get --raw /readyz
	daemon kube-controller-manager --kubeconfig "$KUBECONFIG" --leader-elect=false --root-ca-file $pki/ca.crt --service-account-private-key-file $pki/sa.key
	daemon kube-scheduler --kubeconfig "$KUBECONFIG" --leader-elect=false
	daemon kube-proxy --kubeconfig "$KUBECONFIG" --proxy-mode nftables --cluster-cidr 10.244.0.0/24 --conntrack-max-per-core 0 --oom-score-adj "$(</proc/self/oom_score_adj)"
	# These are the times for which kubeadm's set-up keeps an answer.
	cat >/etc/Corefile <<-END
		. {
			bind $node_ip
			kubernetes cluster.local {
				kubeconfig $KUBECONFIG kubernetes-super-admin@kubernetes
				ttl 30
			}
			cache 30
		}
	END
	daemon coredns -conf /etc/Corefile
}

# Usage: start_containerd PAUSE-IMAGE
start_containerd() {
	rm -rf /etc/cni /etc/containerd
	mkdir -p /etc/cni/net.d /etc/containerd
	cat >/etc/cni/net.d/pods.conflist <<-'END'
		{"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "bridge", "bridge": "pods", "isDefaultGateway": true,
			"hairpinMode": true, "ipam": {"type": "host-local", "subnet": "10.244.0.0/24"}}]}
	END
	cat >/etc/containerd/config.toml <<-'END'
		version = 2
		disabled_plugins = ["io.containerd.internal.v1.opt"]
		[plugins."io.containerd.grpc.v1.cri"]
		sandbox_image = "localhost/pause:latest"
		restrict_oom_score_adj = true
		cni.bin_dir = "/usr/lib/cni"
	END
	daemon containerd
	await ctr version
	ctr --namespace k8s.io images import "$1" >/dev/null
}

start_kubelet() {
	# The kubelet would set these for the whole machine, so it gets files of its own.
	local setting
	for setting in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops,keys/root_maxkeys,keys/root_maxbytes}; do
		cat "/proc/sys/$setting" >"/run/${setting##*/}"
		mount --bind "/run/${setting##*/}" "/proc/sys/$setting"
	done
	cat >/etc/kubernetes/kubelet.yaml <<-END
		apiVersion: kubelet.config.k8s.io/v1beta1
		kind: KubeletConfiguration
		authentication: {x509: {clientCAFile: /etc/kubernetes/pki/ca.crt}}
		clusterDNS: [$node_ip]
		clusterDomain: cluster.local
		resolvConf: ""
		failSwapOn: false
		oomScoreAdj: $(</proc/self/oom_score_adj)
		evictionHard: {nodefs.available: 1Gi}
		imageGCHighThresholdPercent: 100
	END
	daemon kubelet --config /etc/kubernetes/kubelet.yaml --kubeconfig "$KUBECONFIG" --node-ip "$node_ip"
	await kubectl wait --for condition=Ready node/node
}

# Usage: offer_volumes COUNT
# They are empty directories of root's, as a provisioner would make them.
offer_volumes() {
	kubectl apply -f - >/dev/null <<-'END'
		apiVersion: storage.k8s.io/v1
		kind: StorageClass
		metadata: {name: local, annotations: {storageclass.kubernetes.io/is-default-class: "true"}}
		provisioner: kubernetes.io/no-provisioner
		volumeBindingMode: WaitForFirstConsumer
	END
	local i
	for ((i = 0; i < $1; i++)); do
		mkdir -p "/var/lib/volumes/$i"
		kubectl apply -f - >/dev/null <<-END
			apiVersion: v1
			kind: PersistentVolume
			metadata: {name: volume-$i}
			spec:
			  storageClassName: local
			  capacity: {storage: 1Gi}
			  accessModes: [ReadWriteOnce]
			  local: {path: /var/lib/volumes/$i}
			  nodeAffinity: {required: {nodeSelectorTerms: [{matchExpressions: [{key: kubernetes.io/hostname, operator: In, values: [node]}]}]}}
		END
	done
}

# Usage: start_node CHECKOUT
start_node() {
	install -D "$(command -v catatonit)" pause/catatonit
	"$1/scripts/release/image" pause amd64 '{"Entrypoint": ["/catatonit", "-P"]}' pause.tar localhost/pause:latest
	start_containerd pause.tar
	start_control_plane
	start_kubelet
}
