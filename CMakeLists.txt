cmake_minimum_required(VERSION 3.16)
project(zmp_planner)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
set(message_dependencies builtin_interfaces geometry_msgs sensor_msgs std_msgs trajectory_msgs)
foreach(dependency ${message_dependencies})
  find_package(${dependency} REQUIRED)
endforeach()

file(GLOB interfaces RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS
  msg/*.msg srv/*.srv action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${message_dependencies})

ament_get_python_install_dir(python_dir)
find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 REQUIRED)
find_package(Threads REQUIRED)
file(GLOB native_sources CONFIGURE_DEPENDS native/*.cpp)
pybind11_add_module(_native NO_EXTRAS ${native_sources})
target_compile_features(_native PRIVATE cxx_std_17)
# Optimised in every kind of build: with colcon's default of none, rehearsal would crawl.
target_compile_options(_native PRIVATE -O3 -Wno-psabi -fno-math-errno -fno-trapping-math)
target_link_libraries(_native PRIVATE Threads::Threads)
install(TARGETS _native LIBRARY DESTINATION ${python_dir}/${PROJECT_NAME})

foreach(node planner monitor follower display simulator replay)
  install(PROGRAMS scripts/node DESTINATION lib/${PROJECT_NAME} RENAME ${node})
endforeach()
install(PROGRAMS scripts/zmp-planner DESTINATION bin)
install(DIRECTORY launch config examples DESTINATION share/${PROJECT_NAME})

if(BUILD_TESTING)
  # Those that need nothing beyond rosdep. `make test` runs them all.
  find_package(ament_cmake_pytest REQUIRED)
  foreach(test execution/test_supervisor ros/test_interface ros/test_actions soil/test_model
      terrain/test_memory)
    string(REPLACE "/" "_" name ${test})
    ament_add_pytest_test(${name} test/${test}.py TIMEOUT 900 WORKING_DIRECTORY ${CMAKE_SOURCE_DIR}
      ENV ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST)
  endforeach()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# ament_python_install_package clashes with the generated package of the same name, so the sources
# go beside it. They come last, so that the real __init__.py replaces rosidl's empty one, which from
# Lyrical on is installed by ament_package().
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_dir} PATTERN __pycache__ EXCLUDE
  PATTERN "*.so" EXCLUDE)
# Where it cannot write its bytecode, each node would compile the package whenever it starts.
install(CODE "execute_process(COMMAND \"${Python3_EXECUTABLE}\" -m compileall -q
  \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_dir}/${PROJECT_NAME}\")")
