export type ToolName = "terraform" | "tofu" | "helm" | "kubectl";

export interface ToolRelease {
  pinned: string;
  /** The oldest version that the steps can drive. */
  oldest: string;
  /** SHA-256 of the pinned version's download, by `<os>_<arch>`. Any other download is checked against `checksumPath`. */
  checksums: Record<string, string>;
  origin: string;
  path(version: string, os: string, arch: string): string;
  checksumPath(version: string, path: string): string;
  /** Makes the tool print its version, and touch no network. */
  versionArgs: string[];
}

export const TOOLS: Record<ToolName, ToolRelease> = {
  terraform: {
    pinned: "1.15.8",
    // The first version with stable locking in S3.
    oldest: "1.11.0",
    checksums: {
      darwin_amd64: "e2e812e783771159bf758fd4e55d6dc9bb08f63e2af2c63d212721807a02c5dc",
      darwin_arm64: "f210110c5698b94d803a7a63cdb0251b5455c150841478808e2bbb343f95ed68",
      linux_amd64: "d25ce7b6902013ad905db3d2eab0be4cd905887fe88b81a6171b8d5503c31f3d",
      linux_arm64: "8891e9dcedc9e3b8950bc6af9d4d8af1f4cfade3062f53b9dc403a89f6ce8c9c",
    },
    origin: "https://releases.hashicorp.com",
    path: (version, os, arch) => `terraform/${version}/terraform_${version}_${os}_${arch}.zip`,
    checksumPath: (version) => `terraform/${version}/terraform_${version}_SHA256SUMS`,
    versionArgs: ["version"],
  },
  tofu: {
    pinned: "1.12.3",
    oldest: "1.10.0",
    checksums: {
      linux_amd64: "46b48c3438c65cf479fc076c9281422ffa2f493548d1e813d154c835c5986a08",
      linux_arm64: "b2110d1ce46e366ce861b7f53d293dad99080075629aed7fb50d7328916d91c2",
    },
    origin: "https://github.com",
    path: (version, os, arch) => `opentofu/opentofu/releases/download/v${version}/tofu_${version}_${os}_${arch}.zip`,
    checksumPath: (version) => `opentofu/opentofu/releases/download/v${version}/tofu_${version}_SHA256SUMS`,
    versionArgs: ["version"],
  },
  helm: {
    pinned: "4.1.4",
    oldest: "3.8.0",
    checksums: {
      darwin_amd64: "abf09c8503ad1d8ef76d3737a058c3456a998aae5f5966fce4bb3031aeb1654e",
      darwin_arm64: "7c2eca678e8001fa863cdf8cbf6ac1b3799f9404a89eb55c08260ef5732e658d",
      linux_amd64: "70b2c30a19da4db264dfd68c8a3664e05093a361cefd89572ffb36f8abfa3d09",
      linux_arm64: "13d03672be289045d2ff00e4e345d61de1c6f21c1257a45955a30e8ae036d8f1",
    },
    origin: "https://get.helm.sh",
    path: (version, os, arch) => `helm-v${version}-${os}-${arch}.tar.gz`,
    checksumPath: (_version, path) => `${path}.sha256sum`,
    versionArgs: ["version", "--short"],
  },
  kubectl: {
    pinned: "1.35.2",
    oldest: "1.28.0",
    checksums: {
      linux_amd64: "924eb50779153f20cb668117d141440b95df2f325a64452d78dff9469145e277",
      linux_arm64: "cd859449f54ad2cb05b491c490c13bb836cdd0886ae013c0aed3dd67ff747467",
    },
    origin: "https://dl.k8s.io",
    path: (version, os, arch) => `release/v${version}/bin/${os}/${arch}/kubectl`,
    checksumPath: (_version, path) => `${path}.sha256`,
    versionArgs: ["version", "--client"],
  },
};
