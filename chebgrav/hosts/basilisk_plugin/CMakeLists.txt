# The Basilisk extension. chebgrav.add_to_basilisk builds it on first use; see docs/basilisk.md to do so by hand.
cmake_minimum_required(VERSION 3.18)
project(chebgrav_basilisk LANGUAGES C CXX)
set(CMAKE_CXX_STANDARD 17)

find_package(bsk-sdk CONFIG REQUIRED)
bsk_add_swig_module(
    TARGET tableGravityModel
    INTERFACE "${CMAKE_CURRENT_SOURCE_DIR}/tableGravityModel.i"
    SOURCES tableGravityModel.cpp
    INCLUDE_DIRS "${CMAKE_CURRENT_SOURCE_DIR}" "${CMAKE_CURRENT_SOURCE_DIR}/../include"
    OUTPUT_DIR "${CMAKE_CURRENT_BINARY_DIR}/module")

# The model needs only headers. Leaving out the SDK's runtime saves minutes of compiling.
set_target_properties(tableGravityModel PROPERTIES LINK_LIBRARIES "Python3::Module;Eigen3::Eigen;bsk::sdk_headers")
set_target_properties(bsk_sdk_runtime_static PROPERTIES EXCLUDE_FROM_ALL TRUE)
