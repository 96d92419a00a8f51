"""Downloads Apache Kafka and KubeRay's definition side by side, ahead of the tests."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.kafka_broker import class_path
from tests.support.kubernetes import kuberay_definition

if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        for fetched in [pool.submit(class_path), pool.submit(kuberay_definition)]:
            fetched.result()
